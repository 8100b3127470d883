// Drives the C core without Node, for sanitizers and for emulators. It reads blocks from stdin, each a row count, a
// byte length and journal rows, and prints each kernel's roots. native-core.test.ts compares those with the model.
#include <stdio.h>
#include <stdlib.h>

#include "cpu.h"
#include "hash/crc32.h"
#include "tree/block.h"
#include "tree/save.h"

#define CHECK(condition) ((condition) ? (void)0 : (fprintf(stderr, "line %d: %s\n", __LINE__, #condition), exit(1)))

enum { MAX_BLOCKS = 32 };

typedef struct {
  uint32_t count, length;
  uint8_t *rows;
} Input;

typedef struct {
  uint16_t partitions[PARTITION_COUNT];
  uint8_t hashes[PARTITION_COUNT][HASH_BYTES];
  double versions[PARTITION_COUNT];
} RootArrays;

static Hasher hasher;
static RootArrays root_arrays;

// Exactly as large as asked, so that a sanitizer sees the first stray byte.
static void *allocate(size_t size) {
  void *memory = calloc(1, size ? size : 1);
  CHECK(memory);
  return memory;
}

static uint32_t next_random(void) {
  static uint32_t state = 1;
  return (state = state * 1664525 + 1013904223) >> 8;
}

static RootList no_roots(void) {
  return (RootList){root_arrays.partitions, root_arrays.hashes[0], root_arrays.versions, 0};
}

static Updater *open_tree(uint64_t max_bytes) {
  Updater *updater = allocate(sizeof *updater);
  CHECK(
      (updater->tree = tree_create(&(TreeOptions){0, PARTITION_COUNT, true, PAGES_ORDINARY, true, max_bytes, false})));
  updater->hasher = &hasher;
  return updater;
}

static void close_tree(Updater *updater) { tree_destroy(updater->tree), updater_destroy(updater); }

static Status route(const Input *input, uint64_t version, Run *run) {
  Scratch scratch = {0};
  Routed routed = {allocate((size_t)input->count * PAIR_BYTES), allocate(2 * input->count * sizeof(Tag)),
                   allocate(8 * ROW_BYTE_STARTS), input->count};
  *run = (Run){routed, version, 0, input->rows, input->length};
  Status status = rows_route(&hasher, &scratch, input->rows, input->length, &run->routed);
  free(scratch.items);
  return status;
}

static void free_run(Run *run) { free(run->routed.pairs), free(run->routed.tags), free(run->routed.starts); }

// Returns the subtree's stamp, which is zero if it is empty.
static uint64_t fold(const Tree *tree, unsigned depth, unsigned position, uint8_t *hash) {
  if (depth == PARTITION_BITS) {
    Slot slot = placed_slot(tree, depth, position);
    return memcpy(hash, hash_of(slot), HASH_BYTES), *stamp_of(slot);
  }
  uint8_t pair[PAIR_BYTES];
  uint64_t left = fold(tree, depth + 1, 2 * position, pair),
           right = fold(tree, depth + 1, 2 * position + 1, pair + HASH_BYTES);
  uint64_t newer = left > right ? left : right;
  if (!left || !right) return memcpy(hash, pair + (left ? 0 : HASH_BYTES), HASH_BYTES), newer;
  hasher_set_lane(&hasher, 0, pair, (newer & STAMP_VERSION) | depth, hash);
  return hasher_flush(&hasher, 1), newer;
}

static void root_of(const Tree *tree, uint8_t *root) {
  if (!fold(tree, 0, 0, root)) memset(root, 0, HASH_BYTES);
}

static uint64_t save_all(Tree *tree, uint32_t sequence) {
  uint64_t total_bytes = 0;
  for (unsigned partition = 0; partition < PARTITION_COUNT; partition++) {
    Stream stream = {allocate(1), 0, 0, sequence};
    Status status;
    while ((status = tree_save(tree, partition, &stream)) == STATUS_FULL) {
      CHECK((stream.bytes = realloc(stream.bytes, stream.capacity += stream.capacity / 2 + 70)));
    }
    CHECK(status == STATUS_OK);
    total_bytes += stream.length;
    free(stream.bytes);
  }
  return total_bytes;
}

static Status speculate(Updater *updater, const Run *run, RootList *roots) {
  Layer layer = {0};
  LayerBuilder builder = {.tree = updater->tree, .hasher = &hasher, .layer = &layer};
  Status status = block_speculate(&builder, &updater->sorter, run, 1, roots);
  free(layer.forks.items), free(builder.visits.items);
  return status;
}

// Speculates, applies, undoes and applies again; all must agree.
static void run_block(Updater *updater, const Input *input, uint32_t version, uint8_t *root) {
  uint8_t before[HASH_BYTES], now[HASH_BYTES];
  Run run;
  CHECK(route(input, version, &run) == STATUS_OK);
  root_of(updater->tree, before);
  RootList roots = no_roots();
  CHECK(speculate(updater, &run, &roots) == STATUS_OK);
  const RootArrays speculated = root_arrays;
  CHECK(save_all(updater->tree, version) == 0);

  LeafList replaced = {allocate((size_t)input->count * PAIR_BYTES), allocate(input->count * sizeof(double)), 0,
                       input->count, NULL};
  updater->replaced = &replaced, roots = no_roots();
  CHECK(block_apply(updater, &run, 1, AUTOMATIC_SUBTREE_BITS, &roots) == STATUS_OK);
  for (size_t i = 0; i < roots.count; i++) {
    CHECK(speculated.versions[i] == roots.versions[i]);
    CHECK(roots.versions[i] < 0 || memcmp(speculated.hashes[i], root_arrays.hashes[i], HASH_BYTES) == 0);
  }
  updater->replaced = NULL, roots = no_roots();
  CHECK(block_restore(updater, &replaced, &roots) == STATUS_OK);
  root_of(updater->tree, now);
  CHECK(memcmp(now, before, HASH_BYTES) == 0);

  roots = no_roots();
  CHECK(block_apply(updater, &run, 1, 12, &roots) == STATUS_OK);
  root_of(updater->tree, root);
  save_all(updater->tree, version);
  free(replaced.pairs), free(replaced.versions), free_run(&run);
}

// Shared memory can hold anything. Whatever it holds must end in a status.
static void scribble(const Input *original) {
  unsigned refusals = 0;
  for (int round = 0; round < 120; round++) {
    Input input = {original->count, original->length,
                   memcpy(allocate(original->length), original->rows, original->length)};
    if (round % 4 == 0) input.rows[next_random() % 64] = (uint8_t)next_random();
    Run run;
    Status status = route(&input, 1, &run);
    if (round % 4 == 1) run.routed.starts[next_random() % PARTITION_COUNT] = next_random() % (2 * input.count);
    if (round % 4 == 2) run.routed.tags[next_random() % input.count].key_bits = next_random();
    if (round % 4 == 3) run.routed.pairs[next_random() % (input.count * PAIR_BYTES)] ^= 0x55;
    Updater *updater = open_tree(UINT64_MAX);
    RootList roots = no_roots();
    if (status == STATUS_OK) speculate(updater, &run, &roots), roots = no_roots();
    if (status == STATUS_OK) status = block_apply(updater, &run, 1, AUTOMATIC_SUBTREE_BITS, &roots);
    refusals += status == STATUS_MALFORMED;
    close_tree(updater), free_run(&run), free(input.rows);
  }
  CHECK(refusals > 30);
}

static void run_out_of_memory(const Input *input) {
  Updater *updater = open_tree(1000);
  Run run;
  RootList roots = no_roots();
  CHECK(route(input, 1, &run) == STATUS_OK);
  CHECK(speculate(updater, &run, &roots) == STATUS_OUT_OF_MEMORY);
  CHECK(tree_key_count(updater->tree) == 0);
  roots = no_roots();
  CHECK(block_apply(updater, &run, 1, AUTOMATIC_SUBTREE_BITS, &roots) == STATUS_OUT_OF_MEMORY);
  close_tree(updater), free_run(&run);
}

// Key i is all zeros but for bit i, which makes the deepest tree there is; the rest crowd one partition.
static void grow_deep(void) {
  enum { COUNT = 9000 };
  Updater *updater = open_tree(UINT64_MAX);
  LeafList leaves = {allocate(COUNT * PAIR_BYTES), allocate(COUNT * sizeof(double)), COUNT, COUNT, NULL};
  for (unsigned i = 0; i < COUNT; i++) {
    uint8_t *key_hash = leaves.pairs + i * PAIR_BYTES;
    if (i < HASH_BITS) key_hash[i / 8] = 0x80 >> i % 8;
    for (unsigned byte = 1; i > HASH_BITS && byte < HASH_BYTES; byte++)
      key_hash[byte] = next_random() & (byte == 1 ? 0x3f : 0xff);
  }
  for (uint32_t round = 1; round <= 3; round++) {
    for (unsigned i = 0; i < COUNT; i++) leaves.versions[i] = round == 3 ? -1.0 : round;
    RootList roots = no_roots();
    CHECK(block_restore(updater, &leaves, &roots) == STATUS_OK);
    CHECK(tree_key_count(updater->tree) == (round == 3 ? 0 : COUNT));
    CHECK((save_all(updater->tree, round) == 0) == (round == 3));
    Found found;
    CHECK(tree_find(updater->tree, 0, leaves.pairs + HASH_BITS * PAIR_BYTES, HASH_BITS, &found) == (round < 3));
    CHECK(round == 3 || memcmp(found.pair, leaves.pairs + HASH_BITS * PAIR_BYTES, HASH_BYTES) == 0);
    CHECK(tree_label(updater->tree, 0, &(Label){1, 0, true}, 1) == STATUS_MALFORMED);
  }
  close_tree(updater), free(leaves.pairs), free(leaves.versions);
}

static void pass_four_gibibytes(void) {
  const uint32_t last = (1u << 26) + 5;
  Slab *slab = allocate(sizeof *slab);
  slab->stride = sizeof(Leaf);
  for (size_t count = 1; count < last; count += SEGMENT_SLOTS) CHECK(slab_reserve(slab, count, PAGES_ORDINARY));
  CHECK(slab_reserve(slab, (size_t)last + 1, PAGES_ORDINARY));
  CHECK(slab->segment_count > 256 && slab->region_count < 32);
  *slab_at(slab, last) = 1;
  CHECK(*slab_at(slab, 5) == 0);
  slab_give(slab, last);
  CHECK(slab_take(slab) == last && slab_take(slab) == 0);
  slab_destroy(slab), free(slab);
}

int main(void) {
  Input inputs[MAX_BLOCKS];
  uint32_t block_count = 0;
  for (Input *input = inputs; block_count < MAX_BLOCKS && fread(input, 8, 1, stdin) == 1; input++, block_count++) {
    CHECK(fread(input->rows = allocate(input->length), 1, input->length, stdin) == input->length);
  }
  CHECK(block_count >= 2);
  for (unsigned i = 0; kernel_at(i / 2); i++) {
    hasher_init(&hasher, kernel_at(i / 2), i % 2);
    Updater *updater = open_tree(UINT64_MAX);
    printf("%s %s", i % 2 ? "sha256" : "blake2s", hasher.kernel_name);
    for (uint32_t block = 0; block < block_count; block++) {
      uint8_t root[HASH_BYTES];
      run_block(updater, &inputs[block], block + 1, root);
      for (int byte = 0; byte < HASH_BYTES; byte++) printf(byte ? "%02x" : " %02x", root[byte]);
    }
    puts("");
    close_tree(updater);
  }
  if (cpu_features() & CPU_CRC) {
    uint32_t checksum = crc32_hardware(CPU_CRC, inputs[1].rows, inputs[1].length, 7);
    CHECK(crc32_hardware(cpu_features(), inputs[1].rows, inputs[1].length, 7) == checksum);
    printf("crc32 %u\n", checksum);
  }
  hasher_init(&hasher, kernel_at(0), false);
  scribble(&inputs[0]), run_out_of_memory(&inputs[1]), grow_deep(), pass_four_gibibytes();
  while (block_count > 0) free(inputs[--block_count].rows);
  return 0;
}
