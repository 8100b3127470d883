// Drives the C core without Node, for sanitizers and for emulators. It reads blocks from stdin, each a row count, a
// byte length and journal rows, and prints each kernel's roots. native-core.test.ts compares those with the model.
#include "cpu.h"
#include "harness.h"
#include "hash/crc32.h"

enum { MAX_BLOCKS = 32 };

typedef struct {
  uint32_t count, length;
  uint8_t *rows;
} Input;

static Shard shard;
static uint64_t seed = 1;

static Status build(State *state, State *base, bool takes_over, const Block *block) {
  return block_build(&shard.builder, &(Job){state, base, 0, PARTITION_COUNT, takes_over}, block, no_roots(&shard));
}

static uint64_t save_all(const State *state, uint32_t sequence) {
  uint64_t total_bytes = 0;
  for (unsigned partition = 0; partition < PARTITION_COUNT; partition++) {
    const Stream stream = save_growing(shard.builder.tree, state, partition, sequence);
    total_bytes += stream.length, free(stream.bytes);
  }
  return total_bytes;
}

// Builds the block beside the head and then in its place; both must agree. Returns the new head.
static State *run_block(State *head, const Input *input, uint32_t version, Top *top) {
  static Top beside;
  Run run = new_run(input->rows, input->length, input->count);
  CHECK(route(&shard, &run) == STATUS_OK);
  const int64_t bytes_before = stock_report(&shard.builder.stock);
  State *view = future_state(), *next = future_state();
  CHECK(build(view, head, false, &(Block){&run, 1, version, -1, 0}) == STATUS_OK);
  beside = *top, top_fold(&beside, &shard);
  CHECK(save_all(head, version) == 0);
  drop_state(&shard, view);
  CHECK(stock_report(&shard.builder.stock) == bytes_before);

  CHECK(build(next, head, true, &(Block){&run, 1, version, 0, 12}) == STATUS_OK);
  top_fold(top, &shard);
  CHECK(memcmp(top, &beside, sizeof beside) == 0);
  CHECK(build(view = future_state(), head, false, &(Block){&run, 1, version, -1, 0}) == STATUS_GONE);
  save_all(next, version);
  free(view), free(head), free_run(&run);
  return next;
}

// Shared memory can hold anything. Whatever it holds must end in a status, and leave no block behind.
static void scribble(const Input *original) {
  unsigned refusals = 0;
  open_shard(&shard, new_tree(true, true, true, NO_LIMIT), kernel_at(0), false);
  State *base = empty_state();
  for (uint32_t round = 0; round < 150; round++) {
    uint8_t *rows = memcpy(allocate(original->length), original->rows, original->length);
    const uint32_t count = original->count;
    Run run = new_run(rows, original->length, count);
    if (round % 5 == 0) rows[random_below(&seed, 64)] = (uint8_t)random_below(&seed, 256);
    Status status = route(&shard, &run);
    if (round % 5 == 1) run.routed.starts[random_below(&seed, PARTITION_COUNT)] = random_below(&seed, 2 * count);
    if (round % 5 == 2) run.routed.tags[random_below(&seed, count)].key_bits = random_below(&seed, INT32_MAX);
    if (round % 5 == 3) run.routed.pairs[random_below(&seed, count * PAIR_BYTES)] ^= 0x55;
    if (round % 5 == 4) run.routed.tags[random_below(&seed, count)].row = random_below(&seed, 4 * original->length);
    State *state = future_state();
    const Block block = {&run, 1, round + 1, 0, 0};
    if (status == STATUS_OK) status = build(state, base, false, &block);
    refusals += status != STATUS_OK;
    if (status == STATUS_OK) {
      block_note_rows(&shard.builder, &(Job){state, base, 0, PARTITION_COUNT, false}, &block, no_roots(&shard));
      save_all(state, round + 1);
    }
    // The next round writes over what this one has left.
    drop_state(&shard, status == STATUS_OK ? base : state);
    if (status == STATUS_OK) base = state;
    free_run(&run), free(rows);
  }
  CHECK(refusals > 30);
  drop_state(&shard, base), close_empty(&shard);
}

static void pass_the_limit(const Input *input) {
  open_shard(&shard, new_tree(true, true, true, 1000), kernel_at(0), false);
  Run run = new_run(input->rows, input->length, input->count);
  CHECK(route(&shard, &run) == STATUS_OK);
  State *base = empty_state();
  for (int takes_over = 0; takes_over < 2; takes_over++) {
    State *state = future_state();
    CHECK(build(state, base, takes_over, &(Block){&run, 1, 1, 0, 0}) == STATUS_OVER_LIMIT);
    drop_state(&shard, state);
    CHECK(stock_report(&shard.builder.stock) == 0);
  }
  drop_state(&shard, base), close_empty(&shard), free_run(&run);
}

// Key i is all zeros but for bit i, which makes the deepest tree there is; the rest crowd the same partition.
static void grow_deep(void) {
  enum { COUNT = 9000, DEEP = HASH_BITS - PARTITION_BITS };
  open_shard(&shard, new_tree(true, false, true, NO_LIMIT), kernel_at(0), false);
  Tree *tree = shard.builder.tree;
  uint8_t *pairs = allocate(COUNT * PAIR_BYTES);
  double *versions = allocate(COUNT * sizeof(double)), *rows = allocate(2 * COUNT * sizeof(double));
  for (unsigned i = 0; i < COUNT; i++) {
    uint8_t *key_hash = pairs + i * PAIR_BYTES;
    if (i < DEEP) key_hash[(PARTITION_BITS + i) / 8] = 0x80 >> (PARTITION_BITS + i) % 8;
    for (unsigned byte = 1; i > DEEP && byte < HASH_BYTES; byte++)
      key_hash[byte] = (uint8_t)random_below(&seed, byte == 1 ? 64 : 256);
  }
  State *head = empty_state();
  for (uint32_t round = 1; round <= 3; round++) {
    for (unsigned i = 0; i < COUNT; i++) versions[i] = round == 3 ? -1.0 : round;
    State *state = future_state();
    const LeafList leaves = {pairs, versions, rows, COUNT};
    CHECK(block_restore(&shard.builder, &(Job){state, head, 0, 1, true}, &leaves, no_roots(&shard)) == STATUS_OK);
    free(head), head = state;
    CHECK(shard.builder.added_keys == (round == 1 ? COUNT : round == 2 ? 0 : -COUNT));
    for (unsigned i = 0; i <= DEEP; i++) {
      Lookup lookup = {pairs + i * PAIR_BYTES, NULL, NULL};
      CHECK(lookups_run(tree, head, false, &lookup, 1) && (lookup.leaf != NULL) == (round < 3));
      CHECK(!lookup.leaf || memcmp(lookup.leaf->pair, lookup.key_hash, PAIR_BYTES) == 0);
    }
    CHECK((save_all(head, round) == 0) == (round == 3));
    CHECK(!places_label(&tree->layout, head, 0, &(Label){1, 0, true}, 1));
    CHECK(places_label(&tree->layout, head, 0, &(Label){1, 0, false}, 1) == (round < 3));
  }
  drop_state(&shard, head), close_empty(&shard), free(pairs), free(versions), free(rows);
}

// The pages are never touched, so this takes only addresses.
static void pass_four_gibibytes(void) {
  enum { BYTES = 1 << 15 };
  static Slabs slabs;
  static Stock stock = {.slabs = &slabs};
  uint8_t *first = stock_take(&stock, 0, BYTES), *last = first;
  while (stock_report(&stock) < (int64_t)5 << 30) CHECK((last = stock_take(&stock, 0, BYTES)));
  CHECK(slabs.region_count < 40 && block_of(ref_to(last, KIND_COUNT - 1)) == last);
  last[BYTES - 1] = 1;
  CHECK(first[BYTES - 1] == 0);
  stock_give(&stock, 0, BYTES, last);
  CHECK(stock_take(&stock, 0, BYTES) == last);
  slabs_destroy(&slabs);
}

int main(void) {
  static Top top;
  Input inputs[MAX_BLOCKS];
  uint32_t block_count = 0;
  for (Input *input = inputs; block_count < MAX_BLOCKS && fread(input, 8, 1, stdin) == 1; input++, block_count++) {
    CHECK(fread(input->rows = allocate(input->length), 1, input->length, stdin) == input->length);
  }
  CHECK(block_count >= 2);
  for (unsigned i = 0; kernel_at(i / 2); i++) {
    open_shard(&shard, new_tree(true, i % 2, true, NO_LIMIT), kernel_at(i / 2), i % 2);
    printf("%s %s", i % 2 ? "sha256" : "blake2s", shard.hasher.kernel_name);
    State *head = empty_state();
    top_clear(&top);
    for (uint32_t block = 0; block < block_count; block++) {
      head = run_block(head, &inputs[block], block + 1, &top);
      putchar(' '), print_hex(top.hashes[1], HASH_BYTES);
    }
    puts("");
    drop_state(&shard, head), close_empty(&shard);
  }
  if (cpu_features() & CPU_CRC) {
    uint32_t checksum = crc32_hardware(CPU_CRC, inputs[1].rows, inputs[1].length, 7);
    CHECK(crc32_hardware(cpu_features(), inputs[1].rows, inputs[1].length, 7) == checksum);
    printf("crc32 %u\n", checksum);
  }
  scribble(&inputs[0]), pass_the_limit(&inputs[1]), grow_deep(), pass_four_gibibytes();
  while (block_count > 0) free(inputs[--block_count].rows);
  return 0;
}
