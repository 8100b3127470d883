// Hashes what an edit left stale, bottom up, in waves of nodes that do not depend on each other.
#include "rehash.h"

typedef struct {
  size_t leaves, nodes;
} DirtyCounts;

// Whether a slot is dirty is a coin toss, so it is written to both lists and only counted in the right one.
ALWAYS_INLINE void list_slot(Updater *updater, DirtyCounts *counts, Slot slot) {
  uint64_t kind = *stamp_of(slot) & (STAMP_DIRTY | STAMP_LEAF);
  updater->dirty_leaves[counts->leaves].slot = updater->dirty_nodes[counts->nodes].slot = slot;
  counts->leaves += kind == (STAMP_DIRTY | STAMP_LEAF);
  counts->nodes += kind == STAMP_DIRTY;
}

void list_dirty(Updater *updater, const Slot *buckets, size_t count) {
  const Tree *tree = updater->tree;
  DirtyCounts counts = {0, 0};
  for (size_t i = 0; i < count; i++) list_slot(updater, &counts, buckets[i]);
  size_t wave = 0;
  for (size_t start = 0; (updater->wave_starts[wave] = start) < counts.nodes; wave++) {
    Dirty *first = updater->dirty_nodes + start, *end = updater->dirty_nodes + (start = counts.nodes);
    // In two passes, so that no load waits to learn where an earlier store goes.
    for (Dirty *dirty = first; dirty < end; dirty++) {
      dirty->content = node_in(tree, dirty->slot);
      prefetch_past(dirty->content, offsetof(Node, child));
    }
    for (Dirty *dirty = first; dirty < end; dirty++) {
      list_slot(updater, &counts, slot_of(dirty->content, 0)), list_slot(updater, &counts, slot_of(dirty->content, 1));
    }
  }
  updater->dirty_leaf_count = counts.leaves, updater->wave_count = wave;
}

// Hashes `lane_count` lanes, and walks on with the next group meanwhile. Returns how many lanes are then in use.
static unsigned flush(Updater *updater, unsigned lane_count) {
  if (lane_count == 0) return 0;
  walk_advance(&updater->walk, updater->tree, updater->hasher);
  hasher_flush(updater->hasher, lane_count);
  return 0;
}

static inline uint64_t salt_of(const Node *node, unsigned depth) {
  return ((node->stamp[0] > node->stamp[1] ? node->stamp[0] : node->stamp[1]) & STAMP_VERSION) | depth;
}

static void rehash_buckets(Updater *updater) {
  const Tree *tree = updater->tree;
  Hasher *hasher = updater->hasher;
  unsigned lane = 0;
  for (size_t i = 0, count = updater->dirty_leaf_count; i < count; i++) {
    Slot slot = updater->dirty_leaves[i].slot;
    uint64_t stamp = *stamp_of(slot) & ~(uint64_t)STAMP_DIRTY;
    store_word(stamp_of(slot), stamp);
    hasher_set_lane(hasher, lane, leaf_in(tree, slot)->key_hash, stamp | LEAF_DEPTH, hash_of(slot));
    if (++lane == LANE_COUNT) lane = flush(updater, lane);
  }
  lane = flush(updater, lane);
  for (size_t wave = updater->wave_count; wave-- > 0; lane = flush(updater, lane)) {
    for (size_t i = updater->wave_starts[wave], end = updater->wave_starts[wave + 1]; i < end; i++) {
      Dirty dirty = updater->dirty_nodes[i];
      uint64_t salt = salt_of(dirty.content, depth_of(dirty.slot));
      store_word(stamp_of(dirty.slot), salt | STAMP_PRESENT | STAMP_UNSAVED);
      hasher_set_lane(hasher, lane, dirty.content, salt, hash_of(dirty.slot));
      if (++lane == LANE_COUNT) lane = flush(updater, lane);
    }
  }
  updater->dirty_leaf_count = updater->wave_count = 0;
}

static Status rehash_level(Updater *updater, unsigned depth) {
  const Tree *tree = updater->tree;
  Hasher *hasher = updater->hasher;
  StaleList *stale = &updater->stale[depth], *above = stale - 1;
  size_t count = stale->count, passing_count = 0;
  uint64_t *positions = stale->positions.items;
  if (!reserve_stale(above, count)) return STATUS_OUT_OF_MEMORY;
  uint64_t *parents = (uint64_t *)above->positions.items + above->count,
           previous = above->count ? parents[-1] : UINT64_MAX;
  const uintptr_t origin = tree->level_origin[depth], parent_origin = tree->level_origin[depth - 1];
  const size_t stride = tree->nodes.stride;
  unsigned lane = 0;
  for (size_t i = 0; i < count; i++) {
    uint64_t position = positions[i];
    const Node *node = (const Node *)(origin + (uintptr_t)position * stride);
    Slot slot = slot_of((const Node *)(parent_origin + (uintptr_t)(position >> 1) * stride), position);
    *parents = position >> 1;
    parents += position >> 1 != previous;
    previous = position >> 1;
    // Each is treated as a fork, to spare a branch; those that are not are listed, and put right below.
    uint64_t salt = salt_of(node, depth);
    bool is_fork = (node->stamp[0] & node->stamp[1] & STAMP_PRESENT) != 0;
    *stamp_of(slot) = salt | STAMP_PRESENT | STAMP_UNSAVED;
    hasher_set_lane(hasher, lane, node->hash[0], salt, hash_of(slot));
    positions[passing_count] = position;
    passing_count += !is_fork;
    if ((lane += is_fork) == LANE_COUNT) lane = flush(updater, lane);
  }
  for (size_t i = 0; i < passing_count; i++) {
    const Node *node = placed_node(tree, depth, positions[i]);
    copy_slot(tree, placed_slot(tree, depth, positions[i]), slot_of(node, filled_side(node)));
  }
  flush(updater, lane);
  above->count = (size_t)(parents - (uint64_t *)above->positions.items);
  stale->count = 0;
  return STATUS_OK;
}

Status rehash(Updater *updater, unsigned top_depth) {
  rehash_buckets(updater);
  for (unsigned depth = MAX_BUCKET_DEPTH - 1; depth >= top_depth; depth--) {
    Status status = updater->stale[depth].count > 0 ? rehash_level(updater, depth) : STATUS_OK;
    if (status != STATUS_OK) return status;
  }
  // That level only holds the partitions' roots.
  updater->stale[PARTITION_BITS - 1].count = 0;
  return STATUS_OK;
}
