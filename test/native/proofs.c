// Prints proofs of a tree, and of a layer on it, for ASan and UBSan. native-core.test.ts has the same writes for the model.
#include <stdio.h>
#include <stdlib.h>

#include "tree/block.h"
#include "tree/prove.h"

#define CHECK(condition) ((condition) ? (void)0 : (fprintf(stderr, "line %d: %s\n", __LINE__, #condition), exit(1)))

enum { KEYS = 9000, ROW_BYTES = 10, ASKED = 40 };

static Hasher hasher;
static uint8_t top_hashes[2 * PARTITION_COUNT][HASH_BYTES], root_hashes[PARTITION_COUNT][HASH_BYTES];
static double top_versions[2 * PARTITION_COUNT], root_versions[PARTITION_COUNT];
static uint16_t partitions[PARTITION_COUNT];

// Writes every `step`th key, and deletes every other one of those after the first version. Good until the next call.
static Run block_of(uint32_t version, uint32_t step) {
  static uint8_t rows[KEYS * ROW_BYTES], pairs[KEYS * PAIR_BYTES];
  static Tag tags[2 * KEYS];
  static uint32_t starts[2 * ROW_BYTE_STARTS];
  Run run = {.routed = {pairs, tags, starts, 0}, .version = version};
  uint8_t *next = rows;
  for (uint32_t key = 0; key < KEYS; key += step) {
    bool is_put = run.routed.count++ % 2 == 0 || version == 1;
    *next++ = sizeof key, *next++ = is_put ? sizeof key + 1 : 0;
    for (int copy = 0; copy <= is_put; copy++) next = (uint8_t *)memcpy(next, &key, sizeof key) + sizeof key;
  }
  Scratch scratch = {0};
  CHECK(rows_route(&hasher, &scratch, rows, (size_t)(next - rows), &run.routed) == STATUS_OK);
  free(scratch.items);
  return run;
}

static void fold(const RootList *roots) {
  for (size_t i = 0; i < roots->count; i++) {
    memcpy(top_hashes[PARTITION_COUNT + partitions[i]], root_hashes[i], HASH_BYTES);
    top_versions[PARTITION_COUNT + partitions[i]] = root_versions[i];
  }
  for (unsigned at = PARTITION_COUNT - 1; at > 0; at--) {
    double left = top_versions[2 * at], right = top_versions[2 * at + 1];
    top_versions[at] = left > right ? left : right;
    memcpy(top_hashes[at], top_hashes[2 * at + (left < 0)], HASH_BYTES);
    if (left < 0 || right < 0) continue;
    uint64_t salt = (uint64_t)top_versions[at] << SALT_DEPTH_BITS | (63 - leading_zeros(at));
    hasher_set_lane(&hasher, 0, top_hashes[2 * at], salt, top_hashes[at]), hasher_flush(&hasher, 1);
  }
}

// One line: the first keys' proofs, a witness of deleting them, and the page from the first one on.
static Status print_proofs(const Stack *stack) {
  static Prover prover;
  prover = (Prover){.top_hashes = top_hashes[0], .top_versions = top_versions};
  for (unsigned partition = 0; partition < PARTITION_COUNT; partition++) prover.stacks[partition] = stack;
  uint8_t key_hashes[ASKED][HASH_BYTES], highest[HASH_BYTES];
  uint32_t ends[ASKED];
  Write writes[ASKED];
  for (uint32_t key = 0; key < ASKED; key++) {
    hasher_digest(&hasher, &(Message){(uint8_t *)&key, key_hashes[key], sizeof key}, 1, (uint8_t *)(&key + 1));
    writes[key] = (Write){.prefix = prefix_of(key_hashes[key]) & TAGGED_MASK, .pair = key_hashes[key]};
  }
  prove_keys(&prover, key_hashes[0], ASKED, ends);
  prove_paths(&prover, writes, ASKED, true);
  prove_range(&prover, key_hashes[0], memset(highest, 0xff, HASH_BYTES), ASKED);
  for (size_t i = 0; prover.status == STATUS_OK && i < prover.length; i++)
    printf("%02x", ((uint8_t *)prover.output.items)[i]);
  puts("");
  free(prover.output.items);
  return prover.status;
}

int main(void) {
  hasher_init(&hasher, kernel_at(0), false);
  Updater *updater = calloc(1, sizeof(Updater));
  Tree *tree = tree_create(&(TreeOptions){.end_partition = PARTITION_COUNT, .max_bytes = UINT64_MAX});
  CHECK(updater && tree);
  updater->tree = tree, updater->hasher = &hasher;
  Stack stack = {tree, NULL, 0};
  // A top that promises what the tree lacks.
  CHECK(print_proofs(&stack) == STATUS_MALFORMED);

  for (unsigned at = 0; at < 2 * PARTITION_COUNT; at++) top_versions[at] = -1;
  RootList roots = {partitions, root_hashes[0], root_versions, 0};
  for (uint32_t version = 1; version <= 2; version++, roots.count = 0) {
    Run run = block_of(version, version == 1 ? 1 : 7);
    CHECK(block_apply(updater, &run, 1, AUTOMATIC_SUBTREE_BITS, &roots) == STATUS_OK);
    fold(&roots);
    CHECK(print_proofs(&stack) == STATUS_OK);
  }

  Layer layer = {0};
  LayerBuilder builder = {.tree = tree, .hasher = &hasher, .layer = &layer, .is_kept = true};
  Run run = block_of(3, 3);
  CHECK(block_speculate(&builder, &updater->sorter, &run, 1, &roots) == STATUS_OK);
  fold(&roots);
  CHECK(print_proofs(&(Stack){tree, (const Layer *[]){&layer}, 1}) == STATUS_OK);
  free(layer.forks.items), free(builder.visits.items), updater_destroy(updater), tree_destroy(tree);
  return 0;
}
