#include "tree.h"

#include <stdlib.h>

#include "values.h"

static bool map_level(Tree *tree, unsigned depth) {
  if (tree->levels[depth].bytes) return true;
  uint64_t first = (uint64_t)tree->options.first_partition << depth >> PARTITION_BITS;
  uint64_t last = (((uint64_t)tree->options.end_partition << depth) - 1) >> PARTITION_BITS;
  Region *level = &tree->levels[depth];
  if (!region_map(level, (last - first + 1) * tree->nodes.stride, tree->options.pages)) return false;
  tree->level_origin[depth] = (uintptr_t)level->bytes - (uintptr_t)first * tree->nodes.stride;
  return true;
}

Tree *tree_create(const TreeOptions *options) {
  Tree *tree = calloc(1, sizeof *tree);
  if (!tree) return NULL;
  tree->options = *options;
  tree->nodes.stride = options->keeps_history ? sizeof(Node) : offsetof(Node, place);
  tree->leaves.stride = sizeof(Leaf);
  tree->cells.stride = options->keeps_values ? sizeof(Value) : notes_rows(tree) ? sizeof(uint64_t) : 0;
  tree->heap.wanted_pages = options->pages;
  memset(tree->bucket_depth, PARTITION_BITS, sizeof tree->bucket_depth);
  if (map_level(tree, PARTITION_BITS - 1)) return tree;
  free(tree);
  return NULL;
}

void tree_destroy(Tree *tree) {
  if (!tree) return;
  for (unsigned depth = 0; depth < MAX_BUCKET_DEPTH; depth++)
    region_unmap(&tree->levels[depth]), region_unmap(&tree->shortcut_levels[depth].region);
  values_destroy(tree);
  slab_destroy(&tree->cells);
  slab_destroy(&tree->nodes);
  slab_destroy(&tree->leaves);
  free(tree);
}

uint64_t tree_bytes(const Tree *tree) {
  return tree->placed_bytes + tree->nodes.use.used * tree->nodes.stride +
         tree->leaves.use.used * (tree->leaves.stride + tree->cells.stride) + heap_bytes(&tree->heap);
}

uint64_t tree_key_count(const Tree *tree) { return tree->leaves.use.used - tree->leaves.use.free_count; }

bool tree_reserve(Tree *tree, size_t count) {
  PageKind pages = tree->options.pages;
  return tree_bytes(tree) <= tree->options.max_bytes && slab_reserve(&tree->nodes, count, pages) &&
         slab_reserve(&tree->leaves, count, pages) &&
         (!tree->cells.stride || slab_reserve(&tree->cells, (size_t)tree->leaves.use.used + count, pages));
}

static void place_bucket_root(Tree *tree, unsigned depth, uint64_t position) {
  Slot bucket = placed_slot(tree, depth, position), below = bucket;
  Node *placed = placed_node(tree, depth, position);
  if (!*stamp_of(bucket)) return;
  if (!(*stamp_of(bucket) & STAMP_LEAF) && depth_of(bucket) == depth) {
    memcpy(placed, node_in(tree, bucket), tree->nodes.stride);
    slab_give(&tree->nodes, *child_of(bucket));
    return;
  }
  while (!(*stamp_of(below) & STAMP_LEAF)) below = slot_of(node_in(tree, below), 0);
  copy_slot(tree, slot_of(placed, bit_at(leaf_in(tree, below)->key_hash, depth)), bucket);
}

void tree_deepen(Tree *tree, unsigned partition, uint64_t key_count) {
  enum { LOOKAHEAD = 16 };
  // From 4.25 to 5 keys a bucket: partitions fill alike, and must not all deepen in one commit.
  uint64_t sixty_fourths = 272 + partition % 49;
  for (unsigned depth = tree->bucket_depth[partition]; depth < MAX_BUCKET_DEPTH; depth++) {
    uint64_t bucket_count = 1ull << (depth - PARTITION_BITS), level_bytes = bucket_count * tree->nodes.stride;
    if (key_count * 64 <= bucket_count * sixty_fourths) return;
    if (tree_bytes(tree) + level_bytes > tree->options.max_bytes || !map_level(tree, depth)) return;
    uint64_t end = (partition + 1) * bucket_count;
    lock_take(&tree->locks[partition]);
    // Backwards, so that the freed slots are taken again in key order.
    for (uint64_t position = end; position-- > end - bucket_count;) {
      if (position >= end - bucket_count + LOOKAHEAD) {
        Slot ahead = placed_slot(tree, depth, position - LOOKAHEAD);
        if (*stamp_of(ahead) & STAMP_LEAF) PREFETCH(leaf_in(tree, ahead));
        else if (*stamp_of(ahead)) prefetch_node(tree, node_in(tree, ahead));
      }
      place_bucket_root(tree, depth, position);
    }
    tree->placed_bytes += level_bytes;
    tree->bucket_depth[partition]++;
    lock_release(&tree->locks[partition]);
  }
}

bool tree_find(const Tree *tree, unsigned partition, const uint8_t *path, unsigned min_depth, Found *found) {
  Cursor at = partition_cursor(tree, partition);
  if (!*stamp_of(at.slot)) return false;
  while (!is_at_leaf(at)) {
    const Node *node = node_below(tree, at);
    if (!passes_up(node) && depth_of(at.slot) >= min_depth) return *found = (Found){node->hash[0], at.slot}, true;
    at = step_down(at, node, passes_up(node) ? filled_side(node) : bit_at(path, depth_of(at.slot)));
  }
  return *found = (Found){leaf_in(tree, at.slot)->key_hash, at.slot}, true;
}
