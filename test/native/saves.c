// Two chains of states take the same blocks. One commits each directly, and is saved at once. The other does as the
// store may: it builds blocks ahead of their commits, in increments too, and saves an older state a partition at a
// time while commits go on. Their streams must be the same bytes.
#include "model.h"

enum { STEPS = 1500, MAX_AHEAD = 3 };

typedef struct {
  Writes writes;
  Model model;
  // NULL if the block is to be committed directly.
  State *state;
  // `place_changes` when it was built, or -1 if in increments.
  int places_seen;
} Ahead;

static Shard shard;
static uint64_t seed;
static State *plain, *head;
static uint64_t head_version;
static Ahead ahead[MAX_AHEAD];
static unsigned ahead_count;
static Model newest;
static int place_changes;

// The snapshot under way, and the streams that it is still to match.
static struct {
  State *state;
  uint64_t version;
  uint32_t sequence;
  unsigned next_partition;
  Stream expected[PARTITIONS];
} saving;

static State *build(State *base, bool takes_over, const Run *runs, size_t run_count, uint64_t version, int64_t offset) {
  const Job job = {future_state(), base, 0, PARTITIONS, takes_over};
  CHECK(block_build(&shard.builder, &job, &(Block){runs, run_count, version, offset, 0}, no_roots(&shard)) ==
        STATUS_OK);
  if (takes_over) free(base);
  return job.state;
}

static void prepare_block(unsigned step) {
  Ahead *block = &ahead[ahead_count++];
  State *base = block == ahead ? head : block[-1].state;
  const uint64_t version = head_version + ahead_count;
  const Writes *writes = (block->writes = random_writes(&seed, &newest, version, step / 2, 8), &block->writes);
  block->model = newest, block->state = NULL, block->places_seen = place_changes;
  if (!base || random_below(&seed, 3) == 0) return;
  const size_t early = random_below(&seed, 2) * random_below(&seed, (uint32_t)writes->run_count + 1);
  if (early > 0) base = build(base, false, writes->runs, early, version, -1), block->places_seen = -1;
  block->state = build(base, early > 0, writes->runs + early, writes->run_count - early, version, -1);
}

static void commit_block(void) {
  const Layout *layout = &shard.builder.tree->layout;
  Writes *writes = &ahead->writes;
  State *state = ahead->state;
  plain = build(plain, true, writes->runs, writes->run_count, ++head_version, 0);
  if (state) {
    const bool inherits = ahead->places_seen != place_changes++;
    for (unsigned p = 0; inherits && p < PARTITIONS; p++) places_inherit(layout, state, head, p, MAX_VERSION);
    const Block block = {writes->runs, writes->run_count, 0, 0, 0};
    CHECK(block_note_rows(&shard.builder, &(Job){state, head, 0, PARTITIONS, true}, &block, no_roots(&shard)) ==
          STATUS_OK);
    release_range(&shard, head, 0, PARTITIONS), free(head), head = state;
  } else head = build(head, true, writes->runs, writes->run_count, head_version, 0);
  if (head_version % 4 == 0) spoil_free_blocks(&shard), check_state(&shard, head, &ahead->model, true);
  free_writes(writes);
  memmove(ahead, ahead + 1, --ahead_count * sizeof *ahead);
}

static void begin_snapshot(void) {
  saving.state = build(head, false, NULL, 0, 0, -1);
  saving.version = head_version, saving.sequence++, saving.next_partition = 0;
  for (unsigned p = 0; p < PARTITIONS; p++)
    saving.expected[p] = save_growing(shard.builder.tree, plain, p, saving.sequence);
}

static void save_next_partition(void) {
  const unsigned p = saving.next_partition++;
  const Stream stream = save_growing(shard.builder.tree, saving.state, p, saving.sequence);
  const Stream expected = saving.expected[p];
  CHECK(stream.length == expected.length && memcmp(stream.bytes, expected.bytes, stream.length) == 0);
  free(stream.bytes), free(expected.bytes);
  places_inherit(&shard.builder.tree->layout, head, saving.state, p, saving.version), place_changes++;
  release_range(&shard, saving.state, p, p + 1);
  if (p + 1 == PARTITIONS) free(saving.state), saving.state = NULL;
}

static void run_chains(bool keeps_values) {
  open_shard(&shard, new_tree(true, keeps_values, random_below(&seed, 2), NO_LIMIT), kernel_at(0), false);
  make_up_keys(&seed);
  plain = empty_state(), head = empty_state(), head_version = 0, saving.sequence = 0;
  memset(&newest, 0, sizeof newest);
  for (unsigned step = 0; step < STEPS || ahead_count > 0 || saving.state; step++) {
    const unsigned choice = random_below(&seed, 3);
    if (choice == 0 && ahead_count < MAX_AHEAD && step < STEPS) prepare_block(step);
    else if (choice == 1 && ahead_count > 0) commit_block();
    else if (choice == 2 && saving.state) save_next_partition();
    else if (choice == 2 && step < STEPS) begin_snapshot();
  }
  drop_state(&shard, plain), drop_state(&shard, head), close_empty(&shard);
}

// The argument is the number of runs.
int main(int count, char **arguments) {
  CHECK(count == 2);
  for (int run = 0; run < atoi(arguments[1]); run++) seed = (uint64_t)run, run_chains(run % 2);
  puts("no fault");
  return 0;
}
