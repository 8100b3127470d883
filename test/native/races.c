// One thread changes a tree in every way it can, while two others look keys up, for ThreadSanitizer and ASan.
//
// The first keys are written once and must always be found with their value. The others come and go, which the store
// would answer from the block itself: any answer will do for those, but never part of a value, or another key's.
#define _GNU_SOURCE
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "tree/block.h"
#include "tree/save.h"
#include "tree/shortcuts.h"
#include "tree/values.h"

#define CHECK(condition) ((condition) ? (void)0 : (fprintf(stderr, "line %d: %s\n", __LINE__, #condition), exit(1)))

// Few partitions, so that readers meet the writer often and the placed levels grow.
enum { PARTITIONS = 8, STEADY_KEYS = 64, KEYS = 3000, ROUNDS = 24, MAX_WRITES = 700, MAX_VALUE_BYTES = 5000 };

static uint8_t key_hashes[KEYS][HASH_BYTES];
static uint32_t key_names[KEYS];
static Hasher hasher;
static Tree *tree;
static uint64_t is_done, batches_read;

static uint32_t next_random(uint32_t *state) { return (*state = *state * 1664525 + 1013904223) >> 8; }

static void find_keys(void) {
  for (uint32_t name = 0, count = 0; count < KEYS; name++) {
    Message message = {(const uint8_t *)&name, key_hashes[count], sizeof name};
    hasher_digest(&hasher, &message, 1, message.data + sizeof name);
    if (prefix_of(key_hashes[count]) >> (64 - PARTITION_BITS) < PARTITIONS) key_names[count++] = name;
  }
}

// Each byte of a value follows from its key and its length.
static uint8_t byte_of(uint32_t key, uint32_t length) { return (uint8_t)(key * 7 + length); }

static void check_values(const uint32_t *keys, Lookup *lookups, size_t count) {
  uint8_t output[8 * MAX_VALUE_BYTES], *next = output;
  uint32_t fields[8];
  values_read(lookups, count, fields, output, sizeof output);
  for (size_t i = 0; i < count; i++) {
    CHECK(keys[i] >= STEADY_KEYS || fields[i] == keys[i] + 1);
    for (uint32_t at = 1; at < fields[i]; at++) CHECK(*next++ == byte_of(keys[i], fields[i] - 1));
  }
}

// A steady key's row is at the same offset before and after it is saved.
static void check_row(uint32_t key, Lookup *lookup) {
  lookups_lock(lookup, 1), lookups_run(lookup, 1);
  uint64_t offset = lookup->slot ? leaf_row_offset(tree, lookup->slot) : 0;
  lookups_unlock(lookup, 1);
  static _Thread_local uint64_t seen[STEADY_KEYS];
  if (key >= STEADY_KEYS) return;
  CHECK(lookup->slot && (seen[key] == 0 || seen[key] == offset + 1));
  seen[key] = offset + 1;
}

static void *read_until_done(void *seed) {
  for (uint32_t state = (uint32_t)(uintptr_t)seed; !load_word(&is_done);) {
    Lookup lookups[8];
    uint32_t keys[8], count = 1 + next_random(&state) % 8;
    for (uint32_t i = 0; i < count; i++) {
      keys[i] = next_random(&state) % (i % 2 ? KEYS : STEADY_KEYS);
      lookups[i] = (Lookup){tree, key_hashes[keys[i]], prefix_of(key_hashes[keys[i]]), 0};
    }
    if (tree->options.keeps_values) check_values(keys, lookups, count);
    else check_row(keys[count - 1], &lookups[count - 1]);
    // Readers that never rested would starve the writer where processors are few.
    if (__atomic_add_fetch(&batches_read, 1, __ATOMIC_RELAXED) % 16 == 0) nanosleep(&(struct timespec){0, 1000}, NULL);
  }
  return NULL;
}

static size_t write_rows(uint32_t round, uint32_t count, uint8_t *rows) {
  static uint32_t state = 1;
  uint8_t *next = rows;
  for (uint32_t i = 0; i < count; i++) {
    uint32_t key = round == 0 ? i : STEADY_KEYS + next_random(&state) % ((KEYS - STEADY_KEYS) / ROUNDS * round);
    uint32_t length = round == 0 ? key : next_random(&state) % (i % 16 ? 90 : MAX_VALUE_BYTES);
    bool is_delete = round > 0 && next_random(&state) % 4 == 0;
    next = write_varint(write_varint(next, sizeof key), is_delete ? 0 : length + 1);
    next = (uint8_t *)memcpy(next, &key_names[key], sizeof key) + sizeof key;
    if (!is_delete) next = (uint8_t *)memset(next, byte_of(key, length), length) + length;
  }
  return (size_t)(next - rows);
}

static void save_all(uint32_t sequence) {
  static uint8_t bytes[1 << 20];
  for (unsigned partition = 0; partition < PARTITIONS; partition++) {
    Stream stream = {.bytes = bytes, .capacity = sizeof bytes, .sequence = sequence};
    CHECK(tree_save(tree, partition, &stream) == STATUS_OK);
  }
}

// Speculates on a block and commits it; then undoes it, saves it, or neither.
static void write_round(Updater *updater, uint32_t round) {
  static uint8_t rows[MAX_WRITES * (MAX_VALUE_BYTES + 16)], pairs[2][MAX_WRITES * PAIR_BYTES];
  static uint8_t root_hashes[PARTITION_COUNT * HASH_BYTES];
  static uint32_t starts[2 * ROW_BYTE_STARTS];
  static uint16_t partitions[PARTITION_COUNT];
  static double old_versions[MAX_WRITES], root_versions[PARTITION_COUNT];
  static Tag tags[2 * MAX_WRITES]; // The second half is the room for their places.
  const bool keeps_values = tree->options.keeps_values;
  uint32_t count = round == 0 ? STEADY_KEYS : MAX_WRITES;
  size_t length = write_rows(round, count, rows);
  Scratch scratch = {0};
  Run run = {.routed = {.pairs = pairs[0], .tags = tags, .starts = starts, .count = count}, .version = round + 1};
  CHECK(rows_route(&hasher, &scratch, rows, length, &run.routed) == STATUS_OK);

  Layer layer = {0};
  LayerBuilder builder = {.tree = tree, .hasher = &hasher, .layer = &layer, .is_kept = true};
  RootList roots = {partitions, root_hashes, root_versions, 0};
  CHECK(block_speculate(&builder, &updater->sorter, &run, 1, &roots) == STATUS_OK);
  free(layer.forks.items), free(builder.visits.items), free(scratch.items);

  LeafList replaced = {pairs[1], old_versions, 0, count, NULL};
  updater->replaced = &replaced, roots.count = 0;
  CHECK(!keeps_values || values_begin_undoable(tree, count) == STATUS_OK);
  CHECK(block_apply(updater, &run, 1, AUTOMATIC_SUBTREE_BITS, &roots) == STATUS_OK);
  CHECK(!keeps_values || values_write(tree, &run.routed, rows, length) == STATUS_OK);
  values_end_undoable(tree);
  updater->replaced = NULL, roots.count = 0;
  if (round % 4 == 1) CHECK(block_restore(updater, &replaced, &roots) == STATUS_OK), values_undo(tree);
  else if (round > 4) values_forget(tree);
  if (round % 4 == 2) save_all(round);
}

// Shortcuts lead where the walk does, and nearly every key has one.
static void check_shortcuts(void) {
  uint64_t shortcut_count = 0;
  for (uint32_t key = 0; key < KEYS; key++) {
    Lookup lookup = {tree, key_hashes[key], prefix_of(key_hashes[key]), 0};
    Target target;
    shortcuts_follow(&lookup, 1, &target), lookups_run(&lookup, 1);
    CHECK(target.leaf == (lookup.slot ? *child_of(lookup.slot) : NO_LEAF));
    shortcut_count += target.has_shortcut;
  }
  CHECK(shortcut_count > tree_key_count(tree) * 0.8);
}

static void race(bool keeps_values) {
  Updater *updater = calloc(1, sizeof *updater);
  TreeOptions options = {.end_partition = PARTITIONS, .keeps_history = true, .prefetches = true};
  options.max_bytes = UINT64_MAX, options.keeps_values = keeps_values;
  CHECK(updater && (tree = updater->tree = tree_create(&options)));
  updater->hasher = &hasher;
  write_round(updater, 0);
  pthread_t readers[2];
  store_word(&is_done, 0);
  for (uintptr_t i = 0; i < 2; i++) CHECK(pthread_create(&readers[i], NULL, read_until_done, (void *)(i + 1)) == 0);
  for (uint32_t round = 1; round <= ROUNDS; round++) {
    // However the threads are scheduled, reads fall between any two rounds.
    for (uint64_t enough = load_word(&batches_read) + 100; load_word(&batches_read) < enough;) sched_yield();
    write_round(updater, round);
    if (keeps_values) check_shortcuts();
  }
  store_word(&is_done, 1);
  for (int i = 0; i < 2; i++) CHECK(pthread_join(readers[i], NULL) == 0);
  CHECK(tree->bucket_depth[0] > PARTITION_BITS + 4);
  tree_destroy(tree), updater_destroy(updater);
}

int main(void) {
  hasher_init(&hasher, kernel_at(0), false);
  find_keys();
  race(true), race(false);
  puts("no race");
  return 0;
}
