// What a batch update has in hand, for edit.c and rehash.c.
#ifndef ALDBARAN_UPDATER_H
#define ALDBARAN_UPDATER_H

#include "walk.h"

// Leaves as pairs of hashes with versions; version -1 stands for an absent key.
typedef struct {
  uint8_t *pairs;
  double *versions;
  size_t count, capacity;
  // NULL, or two numbers for each leaf, of which the second is its row's journal offset.
  const double *rows;
} LeafList;

// Positions in one placed level whose nodes must be hashed again.
typedef struct {
  Scratch positions;
  size_t count;
} StaleList;

typedef struct {
  Slot slot;
  // The node or the leaf in it.
  const void *content;
} Dirty;

typedef struct {
  Tree *tree;
  Hasher *hasher;
  Sorter sorter;
  // The group that was edited last, and the next one.
  Walk walks[2];
  unsigned edited;
  // Whether the edited group's buckets are still to be hashed.
  bool has_stale_buckets;
  // Levels above this one wait for the end of the block, when there is enough in them to fill the lanes.
  unsigned subtree_bits;
  // If set, receives what each write replaced.
  LeafList *replaced;

  StaleList stale[MAX_BUCKET_DEPTH];
  // The placed nodes that the edited group will need, from `hinted_count` on still to be prefetched.
  Scratch ancestors;
  size_t ancestor_count, hinted_count;
  // Whether the write's bucket kept its shape, so that the walk's steps are what must be hashed.
  bool keeps_path[GROUP_WRITES];
  // The changed slots of the other buckets. The inner ones are breadth first, a wave for each step down.
  Dirty dirty_leaves[GROUP_WRITES + 1];
  Dirty dirty_nodes[GROUP_WRITES * HASH_BITS];
  size_t wave_starts[HASH_BITS + 1];
  size_t dirty_leaf_count, wave_count;
} Updater;

static inline Walk *edited_walk(Updater *updater) { return &updater->walks[updater->edited]; }
static inline Walk *next_walk(Updater *updater) { return &updater->walks[!updater->edited]; }

static inline bool reserve_stale(StaleList *list, size_t count) {
  return scratch_reserve(&list->positions, list->count + count + 1, sizeof(uint64_t));
}

// Appends to a list through registers.
typedef struct {
  uint64_t *next, previous;
} StaleWriter;

static inline StaleWriter open_stale(const StaleList *list) {
  uint64_t *next = (uint64_t *)list->positions.items + list->count;
  StaleWriter writer = {next, list->count > 0 ? next[-1] : UINT64_MAX};
  return writer;
}

// Positions come in order, so a repeat follows its twin. One that slips through is only hashed twice.
static inline void add_stale(StaleWriter *writer, uint64_t position) {
  *writer->next = position;
  writer->next += position != writer->previous;
  writer->previous = position;
}

static inline void close_stale(StaleList *list, StaleWriter writer) {
  list->count = (size_t)(writer.next - (uint64_t *)list->positions.items);
}

#endif
