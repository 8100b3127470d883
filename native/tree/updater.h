// What a batch update has in hand, for edit.c and rehash.c.
#ifndef ALDBARAN_UPDATER_H
#define ALDBARAN_UPDATER_H

#include "walk.h"

// Leaves as pairs of hashes with versions; version -1 stands for an absent key.
typedef struct {
  uint8_t *pairs;
  double *versions;
  size_t count, capacity;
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
  Walk walk;
  // Levels above this one wait for the end of the block, when there is enough in them to fill the lanes.
  unsigned subtree_bits;
  // If set, receives what each write replaced.
  LeafList *replaced;

  StaleList stale[MAX_BUCKET_DEPTH];
  // The changed slots of the current group's buckets. The inner ones are breadth first, a wave for each step down.
  Dirty dirty_leaves[GROUP_WRITES + 1];
  Dirty dirty_nodes[GROUP_WRITES * HASH_BITS];
  size_t wave_starts[HASH_BITS + 1];
  size_t dirty_leaf_count, wave_count;
} Updater;

static inline bool reserve_stale(StaleList *list, size_t count) {
  return scratch_reserve(&list->positions, list->count + count + 1, sizeof(uint64_t));
}

// Positions come in order, so a repeat follows its twin. One that slips through is only hashed twice.
static inline void add_stale(StaleList *list, uint64_t position) {
  uint64_t *positions = (uint64_t *)list->positions.items;
  bool is_new = list->count == 0 || positions[list->count - 1] != position;
  positions[list->count] = position;
  list->count += is_new;
}

#endif
