// Hashes what an edit left stale, bottom up, in waves of nodes that do not depend on each other.
#include "update.h"

static void flush(Updater *updater) {
  if (updater->hasher->queued == 0) return;
  prefetcher_advance(&updater->prefetcher, updater->tree);
  hasher_flush(updater->hasher);
}

static inline void queue_inner(Updater *updater, const Node *node, unsigned depth, Slot slot) {
  uint64_t newer = node->stamp[0] > node->stamp[1] ? node->stamp[0] : node->stamp[1];
  uint64_t salt = (newer & STAMP_VERSION) | depth;
  *stamp_of(slot) = salt | STAMP_PRESENT | STAMP_UNSAVED;
  if (hasher_queue(updater->hasher, node->hash[0], salt, hash_of(slot))) flush(updater);
}

static void rehash_buckets(Updater *updater) {
  const Tree *tree = updater->tree;
  size_t wave_starts[HASH_BITS + 1];
  unsigned wave_count = 0;
  for (size_t next = 0; (wave_starts[wave_count] = next) < updater->dirty_node_count; wave_count++) {
    for (size_t end = updater->dirty_node_count; next < end; next++) {
      const Node *node = node_in(tree, updater->dirty_nodes[next]);
      add_dirty(updater, slot_of(node, 0)), add_dirty(updater, slot_of(node, 1));
    }
  }
  for (size_t i = 0; i < updater->dirty_leaf_count; i++) {
    Slot slot = updater->dirty_leaves[i];
    uint64_t salt = (*stamp_of(slot) &= ~(uint64_t)STAMP_DIRTY) | LEAF_DEPTH;
    if (hasher_queue(updater->hasher, leaf_in(tree, slot)->key_hash, salt, hash_of(slot))) flush(updater);
  }
  for (flush(updater); wave_count-- > 0; flush(updater)) {
    for (size_t i = wave_starts[wave_count]; i < wave_starts[wave_count + 1]; i++) {
      Slot slot = updater->dirty_nodes[i];
      queue_inner(updater, node_in(tree, slot), depth_of(slot), slot);
    }
  }
  updater->dirty_leaf_count = updater->dirty_node_count = 0;
}

static Status rehash_level(Updater *updater, unsigned depth) {
  const Tree *tree = updater->tree;
  size_t count = updater->stale[depth].count;
  const uint64_t *positions = updater->stale[depth].positions.items;
  if (!reserve_stale(&updater->stale[depth - 1], count) || !reserve_undo(updater, count)) return STATUS_OUT_OF_MEMORY;
  StaleList above = updater->stale[depth - 1];
  for (size_t i = 0; i < count; i++) {
    const Node *node = placed_node(tree, depth, positions[i]);
    Slot slot = placed_slot(tree, depth, positions[i]);
    remember(updater, holder_of(slot), false);
    add_stale(&above, positions[i] >> 1);
    if (passes_up(node)) copy_slot(tree, slot, slot_of(node, filled_side(node)));
    else queue_inner(updater, node, depth, slot);
  }
  flush(updater);
  updater->stale[depth - 1] = above;
  updater->stale[depth].count = 0;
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
