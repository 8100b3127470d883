// Grows random families of states: chains, rivals and heirs, released in any order, some while they are being read and
// some after a failure. Each state must stay what the model says, and no byte may be left at the end.
#include "model.h"

enum { MAX_HELD = 10, STEPS = 400 };

typedef struct {
  State *state;
  Model model;
  uint64_t version;
} Held;

static Shard shard;
static Held held[MAX_HELD];
static unsigned held_count;
static uint64_t seed;

// The linker sends the core's allocations here. While this is positive it counts down, and then they fail.
static int allocations_left = -1;
static bool may_allocate(void) { return allocations_left < 0 || (allocations_left > 0 && allocations_left--); }
void *__real_malloc(size_t size), *__real_realloc(void *memory, size_t size);
void *__wrap_malloc(size_t size) { return may_allocate() ? __real_malloc(size) : NULL; }
void *__wrap_realloc(void *memory, size_t size) { return may_allocate() ? __real_realloc(memory, size) : NULL; }

static int64_t count_keys(const Model *model) {
  int64_t count = 0;
  for (unsigned key = 0; key < KEYS; key++) count += model->entries[key].version > 0;
  return count;
}

static void release(unsigned index) {
  release_range(&shard, held[index].state, 0, PARTITIONS), free(held[index].state);
  held[index] = held[--held_count];
}

// In two jobs, as two threads would. Returns whether it ran out of memory.
static bool build(unsigned base, unsigned step, int32_t max_length, bool is_short_of_memory) {
  Held next = {future_state(), held[base].model, held[base].version + random_below(&seed, 3)};
  Writes writes = random_writes(&seed, &next.model, next.version, step, max_length);
  const Block block = {writes.runs, writes.run_count, next.version, 0,
                       random_below(&seed, 2) * random_below(&seed, 33)};
  const bool takes_over = !is_short_of_memory && random_below(&seed, 3) == 0;
  const unsigned bounds[] = {0, random_below(&seed, PARTITIONS + 1), PARTITIONS};
  int64_t key_count = count_keys(&held[base].model);
  Status status = STATUS_OK;
  if (is_short_of_memory) {
    // A new builder has yet to allocate its working memory.
    const Stock stock = shard.builder.stock;
    builder_destroy(&shard.builder), builder_init(&shard.builder, shard.builder.tree, &shard.hasher);
    shard.builder.stock = stock, allocations_left = (int)random_below(&seed, 40);
  }
  for (unsigned part = 0; part < 2 && status == STATUS_OK; part++) {
    const Job job = {next.state, held[base].state, bounds[part], bounds[part + 1], takes_over};
    status = block_build(&shard.builder, &job, &block, no_roots(&shard));
    key_count += shard.builder.added_keys;
  }
  allocations_left = -1, free_writes(&writes);
  CHECK(status == STATUS_OK ? key_count == count_keys(&next.model)
                            : is_short_of_memory && status == STATUS_OUT_OF_MEMORY);
  if (takes_over) free(held[base].state), held[base] = next;
  else held[held_count++] = next;
  if (status != STATUS_OK) release(held_count - 1);
  return status != STATUS_OK;
}

static void grow_family(bool keeps_history, bool keeps_values, int32_t max_length, bool closes_early) {
  Tree *tree = new_tree(keeps_history, keeps_values, random_below(&seed, 4) > 0, NO_LIMIT);
  open_shard(&shard, tree, kernel_at(0), false);
  make_up_keys(&seed);
  held[0] = (Held){.state = empty_state(), .version = random_below(&seed, 2) ? 1 : MAX_VERSION - 2 * STEPS};
  held_count = 1;
  unsigned failures = 0;
  for (unsigned step = 0; step < STEPS; step++) {
    // A lookup that lasts for the whole step keeps its leaf, whatever becomes of its state.
    const Held read = held[random_below(&seed, held_count)];
    const uint32_t key = random_below(&seed, KEYS);
    Lookup lookup = {key_hashes[key], NULL, NULL};
    CHECK(lookups_begin(tree, read.state, false, &lookup, 1));

    const unsigned index = random_below(&seed, 2) ? held_count - 1 : random_below(&seed, held_count);
    if (held_count == MAX_HELD || (held_count > 1 && random_below(&seed, 3) == 0))
      release(random_below(&seed, held_count));
    else failures += build(index, step, max_length, random_below(&seed, 6) == 0);
    spoil_free_blocks(&shard);

    CHECK(is_leaf_of(&tree->layout, lookup.leaf, &read.model, key));
    lookups_end(&lookup, 1);
    for (unsigned i = 0; i < held_count; i++) {
      if (i + 1 == held_count || step % 16 == 0) check_state(&shard, held[i].state, &held[i].model, keeps_history);
    }
  }
  CHECK(failures > 0);
  if (!closes_early) {
    while (held_count > 0) release(random_below(&seed, held_count));
    close_empty(&shard);
    return;
  }
  // LeakSanitizer sees any edition or value that this leaves.
  State *states[MAX_HELD];
  for (unsigned i = 0; i < held_count; i++) states[i] = held[i].state;
  tree_close(tree, states, held_count);
  while (held_count > 0) free(held[--held_count].state);
  free(tree), builder_destroy(&shard.builder);
}

// Lookups overlap, so the partition is never without one. What its releases leave waiting must still go.
static void read_without_pause(void) {
  enum { MAX_WAITING = 4 };
  Tree *tree = new_tree(false, false, true, NO_LIMIT);
  open_shard(&shard, tree, kernel_at(0), false);
  make_up_keys(&seed);
  held[0] = (Held){.state = empty_state(), .version = 1}, held_count = 1;
  Lookup lookups[2] = {{key_hashes[0], NULL, NULL}, {key_hashes[0], NULL, NULL}};
  CHECK(lookups_begin(tree, held[0].state, false, &lookups[0], 1));
  unsigned waiting_steps = 0;
  for (unsigned step = 1; step <= STEPS; step++) {
    build(0, step, 0, false);
    if (held_count > 1) release(0);
    CHECK(lookups_begin(tree, held[0].state, false, &lookups[step % 2], 1));
    lookups_end(&lookups[1 - step % 2], 1);
    unsigned count = 0;
    for (Edition *next = tree->partitions[partition_of(key_hashes[0])].waiting; next; next = next->next_waiting)
      count++;
    CHECK(count <= MAX_WAITING);
    waiting_steps += count > 0;
  }
  CHECK(waiting_steps > MAX_WAITING);
  lookups_end(&lookups[STEPS % 2], 1), release(0), close_empty(&shard);
}

// The argument is the number of families.
int main(int count, char **arguments) {
  CHECK(count == 2);
  for (int family = 0; family < atoi(arguments[1]); family++) {
    const int values = family / 2 % 3;
    seed = (uint64_t)family;
    grow_family(family % 2, values > 0, values == 1 ? MAX_INLINE_BYTES : MAX_VALUE_BYTES, family / 6 % 2);
  }
  read_without_pause();
  puts("no fault");
  return 0;
}
