// A naive model of a few partitions, and random blocks for it. The key hashes are made up, so that many share long
// prefixes and buckets split and merge at every depth.
#ifndef ALDBARAN_MODEL_H
#define ALDBARAN_MODEL_H

#include "harness.h"

enum { PARTITIONS = 4, PARTITION_KEYS = 96, KEYS = PARTITIONS * PARTITION_KEYS, MAX_VALUE_BYTES = 90, MAX_RUNS = 3 };

// A key that is absent has the version 0.
typedef struct {
  uint64_t version, row;
  int32_t length;
} Entry;

typedef struct {
  Entry entries[KEYS];
} Model;

typedef struct {
  Run runs[MAX_RUNS];
  size_t run_count;
  uint64_t version;
} Writes;

// In order.
static uint8_t key_hashes[KEYS][HASH_BYTES];

static inline int compare_key_hashes(const void *a, const void *b) { return memcmp(a, b, HASH_BYTES); }

static inline void make_up_keys(uint64_t *seed) {
  for (unsigned key = 0; key < KEYS; key++) {
    uint8_t *hash = key_hashes[key];
    const unsigned earlier = key % PARTITION_KEYS, partition = key / PARTITION_KEYS;
    for (unsigned byte = 0; byte < HASH_BYTES; byte++) hash[byte] = (uint8_t)random_below(seed, 256);
    if (earlier > 0 && random_below(seed, 3) == 0)
      memcpy(hash, key_hashes[key - 1 - random_below(seed, (uint32_t)smaller(earlier, 3))],
             random_below(seed, 2) ? 2 + random_below(seed, 5) : HASH_BYTES - 1);
    hash[0] = 0, hash[1] = (uint8_t)(partition << 6 | (hash[1] & 0x3f));
    // No two end alike, so all differ.
    hash[HASH_BYTES - 1] = (uint8_t)(earlier * 37);
  }
  qsort(key_hashes, KEYS, HASH_BYTES, compare_key_hashes);
}

static inline void pair_of(uint32_t key, int32_t length, uint8_t *pair) {
  memcpy(pair, key_hashes[key], HASH_BYTES), memset(pair + HASH_BYTES, length, HASH_BYTES);
}

static inline Run random_run(uint64_t *seed, Model *model, uint64_t version, unsigned deletes_in_8,
                             int32_t max_length) {
  uint32_t counts[PARTITIONS], count = 0, at = 0;
  const uint32_t most = random_below(seed, 4) ? 6 : 2 * PARTITION_KEYS;
  for (unsigned p = 0; p < PARTITIONS; p++) count += counts[p] = random_below(seed, 4) ? random_below(seed, most) : 0;
  uint8_t *rows = allocate(count * (MAX_VALUE_BYTES + 6)), *next = rows;
  Run run = new_run(rows, 0, count);
  for (unsigned p = 0; p < PARTITIONS; p++) {
    const uint32_t span = random_below(seed, 2) ? 8 : PARTITION_KEYS;
    const uint32_t first = p * PARTITION_KEYS + random_below(seed, (PARTITION_KEYS - span) / 8 + 1) * 8;
    for (run.routed.starts[p] = at; counts[p] > 0; counts[p]--, at++) {
      const uint32_t key = first + random_below(seed, span);
      const int32_t length = random_below(seed, 8) < deletes_in_8 ? -1 : (int32_t)random_below(seed, max_length + 1);
      const uint64_t row = random_below(seed, 1u << (1 + random_below(seed, 30)));
      pair_of(key, length, run.routed.pairs + at * PAIR_BYTES);
      run.routed.tags[at] = (Tag){(uint32_t)(next - rows) * 2 + (length < 0),
                                  (uint32_t)(prefix_of(key_hashes[key]) >> (64 - TAGGED_BITS))};
      memcpy(row_place(&run.routed, at), &row, sizeof row);
      next = write_row(next, key, length);
      model->entries[key] = (Entry){length < 0 ? 0 : version, row, length};
    }
  }
  for (unsigned p = PARTITIONS; p <= PARTITION_COUNT; p++) run.routed.starts[p] = count;
  run.rows_bytes = (size_t)(next - rows);
  return run;
}

// Also applies them to the model. The state grows for some steps, and then shrinks.
static inline Writes random_writes(uint64_t *seed, Model *model, uint64_t version, unsigned step, int32_t max_length) {
  static const unsigned deletes_in_8[] = {1, 4, 8, 7, 4};
  Writes writes = {.run_count = random_below(seed, MAX_RUNS + 1), .version = version};
  for (size_t i = 0; i < writes.run_count; i++)
    writes.runs[i] = random_run(seed, model, version, deletes_in_8[step / 40 % 5], max_length);
  return writes;
}

static inline void free_writes(Writes *writes) {
  for (Run *run = writes->runs; run < writes->runs + writes->run_count; run++) free((void *)run->rows), free_run(run);
}

// The hash and the version of the keys from `first` to `end`, straight from the definition. 0 if there are none.
static inline uint64_t model_hash(Hasher *hasher, const Model *model, unsigned first, unsigned end, uint8_t *hash) {
  while (first < end && !model->entries[first].version) first++;
  while (first < end && !model->entries[end - 1].version) end--;
  if (first == end) return 0;
  uint8_t pair[PAIR_BYTES];
  uint64_t version = model->entries[first].version;
  unsigned depth = LEAF_DEPTH, middle = first;
  if (end - first == 1) pair_of(first, model->entries[first].length, pair);
  else {
    depth = departure(key_hashes[first], key_hashes[end - 1]);
    while (!bit_at(key_hashes[middle], depth)) middle++;
    version = larger(model_hash(hasher, model, first, middle, pair),
                     model_hash(hasher, model, middle, end, pair + HASH_BYTES));
  }
  hasher_set_lane(hasher, 0, pair, version << SALT_DEPTH_BITS | depth, hash), hasher_flush(hasher, 1);
  return version;
}

static inline bool is_leaf_of(const Layout *layout, const Leaf *leaf, const Model *model, uint32_t key) {
  const Entry *entry = &model->entries[key];
  if (!leaf || !entry->version) return !leaf && !entry->version;
  uint8_t pair[PAIR_BYTES];
  pair_of(key, entry->length, pair);
  return memcmp(leaf->pair, pair, PAIR_BYTES) == 0 && leaf->stamp >> SALT_DEPTH_BITS == entry->version &&
         (!layout->keeps_values || has_value(layout, leaf, key, entry->length));
}

static inline void check_state(Shard *shard, const State *state, const Model *model, bool has_rows) {
  const Tree *tree = shard->builder.tree;
  // The last kernel is the portable one, which is the quickest for one node at a time.
  static _Alignas(64) Hasher hasher;
  if (!hasher.kernel_name) {
    for (unsigned i = 0; kernel_at(i); i++) hasher_init(&hasher, kernel_at(i), false);
  }
  for (unsigned p = 0; p < PARTITIONS; p++) {
    uint8_t hash[HASH_BYTES];
    const uint64_t version = model_hash(&hasher, model, p * PARTITION_KEYS, (p + 1) * PARTITION_KEYS, hash);
    const Edition *edition = state->editions[p];
    CHECK((edition ? edition->top.stamp[0] >> SALT_DEPTH_BITS : 0) == version);
    CHECK(version == 0 || memcmp(edition->top.hash[0], hash, HASH_BYTES) == 0);
  }
  for (uint32_t first = 0; first < KEYS; first += MAX_LOOKUPS) {
    Lookup lookups[MAX_LOOKUPS];
    for (uint32_t i = 0; i < MAX_LOOKUPS; i++) lookups[i].key_hash = key_hashes[first + i];
    CHECK(lookups_run(tree, state, false, lookups, MAX_LOOKUPS));
    for (uint32_t i = 0; i < MAX_LOOKUPS; i++) {
      CHECK(is_leaf_of(&tree->layout, lookups[i].leaf, model, first + i));
      CHECK(!has_rows || !lookups[i].leaf || lookups[i].leaf->row == model->entries[first + i].row);
    }
  }
}

// A sanitizer cannot see into the slabs. This makes any use of a freed block show as a wrong answer.
static inline void spoil_free_blocks(Shard *shard) {
  const Tree *tree = shard->builder.tree;
  const Stock *stock = &shard->builder.stock;
  for (unsigned size = 0; size < SIZE_COUNT; size++) {
    const size_t branches = size + 1 - BUCKET_LEAVES;
    const size_t bytes = size < BUCKET_LEAVES ? tree->layout.bytes[size + 1]
                                              : (branches + 1) * sizeof(Ref) + branches * tree->layout.branch_bytes;
    for (unsigned i = 0; i < stock->counts[size]; i++) memset(stock->blocks[size][i], 0xdd, bytes);
    for (size_t i = 0; i < tree->slabs.free_counts[size]; i++)
      memset(((uint8_t **)tree->slabs.free_blocks[size].items)[i], 0xdd, bytes);
  }
}

#endif
