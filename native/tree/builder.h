// What one thread needs to build states, and what an edit hands from a subtree to its parent.
#ifndef ALDBARAN_BUILDER_H
#define ALDBARAN_BUILDER_H

#include "waves.h"

// Leaves from files: a key hash and a value hash each, a version of which a negative one deletes, and the sequence and
// the offset of the row.
typedef struct {
  const uint8_t *pairs;
  const double *versions, *rows;
  size_t count;
} LeafList;

// The hashes that a bucket's forks are made from, and a spare. They are needed until its root is hashed.
enum { BUCKET_HALVES = 2 * BUCKET_LEAVES - 1, PAGE_HALVES = 2048 };
typedef struct HalfPage {
  uint8_t halves[PAGE_HALVES][HASH_BYTES];
  struct HalfPage *next;
} HalfPage;

typedef struct {
  Scratch refs;
  size_t count;
} RefList;

typedef struct {
  Tree *tree;
  Stock stock;
  Sorter sorter;
  Waves waves;
  // What is being written: the runs of a block, or else leaves.
  const Run *runs;
  const LeafList *leaves;
  uint64_t version;
  // Where the block starts in the journal. Negative until it is committed.
  int64_t journal_offset;
  // Its own share of the tree's `view_bytes`.
  uint64_t view_bytes;
  const State *base;
  // When the edit passes `group_end`, it stops to hash.
  const Write *group_end, *batch_end;
  // After a failure the edit goes on, and leaves a sound tree with the wrong contents.
  Status status;
  int64_t added_keys;
  HalfPage *first_page, *page;
  size_t used_halves;
  Scratch items;
  // Buckets that were built and then merged, which tasks may still read.
  RefList merged;
  // The old blocks that the partition's edit has replaced.
  RefList replaced;
} Builder;

// A new subtree, and the task that gives its hash. Only its parent knows where that goes.
typedef struct {
  Ref ref;
  uint64_t stamp, place;
  const uint8_t *input;
  uint64_t salt;
} Piece;

static inline bool builder_fail(Builder *builder, Status status) {
  if (builder->status == STATUS_OK) builder->status = status;
  return false;
}

static inline void list_ref(Builder *builder, RefList *list, Ref ref) {
  if (scratch_reserve(&list->refs, list->count + 1, sizeof(Ref)))
    ((Ref *)list->refs.items)[list->count] = ref, list->count += ref != 0;
  else builder_fail(builder, STATUS_OUT_OF_MEMORY);
}

static inline uint64_t changed_now(const Builder *builder) { return UNSAVED | builder->version; }

// Lays sorted writes over a partition of the base. Returns its new edition, or NULL when out of memory.
Edition *edit_partition(Builder *builder, unsigned partition, const Write *first, const Write *end);

#endif
