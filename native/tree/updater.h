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

  // While speculating, every change is logged so that it can be taken back.
  bool is_speculating;
  Scratch undo_log;
  size_t undo_bytes;

  StaleList stale[MAX_BUCKET_DEPTH];
  // The changed slots of the current group's buckets. The inner ones are breadth first, a wave for each step down.
  Dirty dirty_leaves[GROUP_WRITES + 1];
  Dirty dirty_nodes[GROUP_WRITES * HASH_BITS];
  size_t wave_starts[HASH_BITS + 1];
  size_t dirty_leaf_count, wave_count;
} Updater;

// Room to log `count` more nodes or leaves.
static inline bool reserve_undo(Updater *updater, size_t count) {
  size_t needed = updater->undo_bytes + count * (sizeof(Node) + sizeof(Slot));
  return !updater->is_speculating || scratch_reserve(&updater->undo_log, needed, 1);
}

// Logs a node or a leaf before it changes: its bytes, then its address with the low bit set for a leaf.
static inline void remember(Updater *updater, const void *item, bool is_leaf) {
  if (!updater->is_speculating) return;
  uint8_t *entry = (uint8_t *)updater->undo_log.items + updater->undo_bytes;
  size_t size = is_leaf ? sizeof(Leaf) : offsetof(Node, place);
  memcpy(entry, item, size);
  uintptr_t address = (uintptr_t)item | is_leaf;
  memcpy(entry + size, &address, sizeof address);
  updater->undo_bytes += size + sizeof address;
}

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
