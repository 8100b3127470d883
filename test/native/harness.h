// What the drivers share: checks, random numbers, and short ways to make, build, save and release states.
#ifndef ALDBARAN_HARNESS_H
#define ALDBARAN_HARNESS_H

#include <stdio.h>
#include <stdlib.h>

#include "tree/block.h"
#include "tree/lookup.h"
#include "tree/places.h"

#define CHECK(condition) \
  ((condition) ? (void)0 : (fprintf(stderr, "%s:%d: %s\n", __FILE__, __LINE__, #condition), exit(1)))

#define NO_LIMIT ((uint64_t)INT64_MAX)
#define MAX_VERSION (~UNSAVED)

// One thread's means of building, and the roots of its last job.
typedef struct {
  _Alignas(64) Hasher hasher;
  Builder builder;
  RootList roots;
  uint16_t partitions[PARTITION_COUNT];
  uint8_t hashes[PARTITION_COUNT][HASH_BYTES];
  double versions[PARTITION_COUNT];
} Shard;

// Exactly as large as asked, so that a sanitizer sees the first stray byte.
static inline void *allocate(size_t size) {
  void *memory = calloc(1, size ? size : 1);
  CHECK(memory);
  return memory;
}

static inline uint32_t random_below(uint64_t *seed, uint32_t limit) {
  *seed = *seed * 6364136223846793005u + 1442695040888963407u;
  return (uint32_t)(*seed >> 33) % limit;
}

static inline void print_hex(const uint8_t *bytes, size_t count) {
  for (size_t i = 0; i < count; i++) printf("%02x", bytes[i]);
}

static inline Tree *new_tree(bool keeps_history, bool keeps_values, bool prefetches, uint64_t max_bytes) {
  Tree *tree = allocate(sizeof *tree);
  tree_init(tree, keeps_history, keeps_values, PAGES_ORDINARY, prefetches, max_bytes);
  return tree;
}

static inline void open_shard(Shard *shard, Tree *tree, const Kernel *kernel, bool is_sha256) {
  hasher_init(&shard->hasher, kernel, is_sha256);
  builder_init(&shard->builder, tree, &shard->hasher);
}

static inline RootList *no_roots(Shard *shard) {
  shard->roots = (RootList){shard->partitions, shard->hashes[0], shard->versions, 0};
  return &shard->roots;
}

static inline State *empty_state(void) { return allocate(sizeof(State)); }

static inline State *future_state(void) {
  State *state = empty_state();
  return state_init(state), state;
}

static inline void release_range(Shard *shard, State *state, unsigned first, unsigned end) {
  for (unsigned p = first; p < end; p++) state_release(shard->builder.tree, &shard->builder.stock, state, p);
}

static inline void drop_state(Shard *shard, State *state) {
  release_range(shard, state, 0, PARTITION_COUNT), free(state);
}

// For a tree of one shard, all of whose states have been released.
static inline void close_empty(Shard *shard) {
  CHECK(stock_report(&shard->builder.stock) == 0);
  tree_close(shard->builder.tree, NULL, 0);
  free(shard->builder.tree), builder_destroy(&shard->builder);
}

// The second half of the tags is the room for the rows' places.
static inline Run new_run(const uint8_t *rows, size_t length, uint32_t count) {
  const Routed routed = {allocate((size_t)count * PAIR_BYTES), allocate(2 * count * sizeof(Tag)),
                         allocate(2 * ROW_BYTE_STARTS * sizeof(uint32_t)), count};
  return (Run){routed, rows, length};
}

static inline void free_run(Run *run) { free(run->routed.pairs), free(run->routed.tags), free(run->routed.starts); }

static inline Status route(Shard *shard, const Run *run) {
  Scratch scratch = {0};
  const Status status = rows_route(&shard->hasher, &scratch, run->rows, run->rows_bytes, &run->routed);
  return free(scratch.items), status;
}

// Each byte of a value follows from its key and its length.
static inline uint8_t value_byte(uint32_t key, uint64_t length) { return (uint8_t)(key * 7 + length); }

// A negative length deletes. Returns the row's end.
static inline uint8_t *write_row(uint8_t *next, uint32_t key, int32_t length) {
  next = write_varint(write_varint(next, sizeof key), length < 0 ? 0 : (uint64_t)length + 1);
  next = (uint8_t *)memcpy(next, &key, sizeof key) + sizeof key;
  return length < 0 ? next : (uint8_t *)memset(next, value_byte(key, (uint64_t)length), (size_t)length) + length;
}

static inline bool has_value(const Layout *layout, const Leaf *leaf, uint32_t key, int32_t length) {
  const Value *value = value_of(layout, leaf);
  bool is_same = value->length == (uint64_t)length;
  for (int32_t i = 0; is_same && i < length; i++) is_same = value_bytes(value)[i] == value_byte(key, value->length);
  return is_same;
}

// The stream starts too small, and so fills up at all kinds of places. The caller frees its bytes.
static inline Stream save_growing(const Tree *tree, const State *state, unsigned partition, uint32_t sequence) {
  Stream stream = {allocate(0), 0, 0, sequence};
  Status status;
  while ((status = save_partition(tree, state, partition, &stream)) == STATUS_FULL)
    CHECK((stream.bytes = realloc(stream.bytes, stream.capacity += stream.capacity / 2 + 350)));
  CHECK(status == STATUS_OK);
  return stream;
}

// The levels above the partitions, breadth first from 1. A negative version is empty.
typedef struct {
  uint8_t hashes[2 * PARTITION_COUNT][HASH_BYTES];
  double versions[2 * PARTITION_COUNT];
} Top;

static inline void top_clear(Top *top) {
  memset(top, 0, sizeof *top);
  for (unsigned at = 0; at < 2 * PARTITION_COUNT; at++) top->versions[at] = -1;
}

// Takes in the roots of the shard's last job.
static inline void top_fold(Top *top, Shard *shard) {
  for (size_t i = 0; i < shard->roots.count; i++) {
    memcpy(top->hashes[PARTITION_COUNT + shard->partitions[i]], shard->hashes[i], HASH_BYTES);
    top->versions[PARTITION_COUNT + shard->partitions[i]] = shard->versions[i];
  }
  for (unsigned at = PARTITION_COUNT - 1; at > 0; at--) {
    const double left = top->versions[2 * at], right = top->versions[2 * at + 1];
    top->versions[at] = left > right ? left : right;
    memcpy(top->hashes[at], top->hashes[2 * at + (left < 0)], HASH_BYTES);
    if (left < 0 || right < 0) continue;
    const uint64_t salt = (uint64_t)top->versions[at] << SALT_DEPTH_BITS | (63 - leading_zeros(at));
    hasher_set_lane(&shard->hasher, 0, (uint8_t *)top->hashes + 2 * at * HASH_BYTES, salt, top->hashes[at]);
    hasher_flush(&shard->hasher, 1);
  }
}

#endif
