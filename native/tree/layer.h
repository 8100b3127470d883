// Speculation. A layer holds the nodes that some blocks would change, and refers to what lies below it for the rest.
//
// It refers to the tree by position alone, so it stays good when the blocks below it are committed, and it only reads
// the tree, so other threads can go on looking keys up.
#ifndef ALDBARAN_LAYER_H
#define ALDBARAN_LAYER_H

#include "sort.h"
#include "tree.h"

// Where a subtree is: in a fork of the layer with that height, or at the same position in the tree.
typedef struct {
  uint32_t height, fork;
} Link;

enum { IN_TREE = 0, HOLDS_LEAF = 1 << 30 };

// A fork at depth d parts keys by bit d, as a placed node does. One that a link marks HOLDS_LEAF only lends its hashes
// to a leaf. A layer's first forks hold the partitions' roots, and no link leads to them.
typedef struct {
  uint8_t hash[2][HASH_BYTES];
  uint64_t stamp[2];
  Link link[2];
} Fork;

typedef struct {
  // One more than that of the layer below.
  uint32_t height;
  uint32_t fork_count;
  Scratch forks;
} Layer;

static inline Fork *fork_at(const Layer *layer, uint32_t index) { return (Fork *)layer->forks.items + index; }

static inline uint32_t root_holder(const Tree *tree, unsigned partition) {
  return partition / 2 - tree->options.first_partition / 2;
}

// NULL if the link leads to the tree, or to a layer that has since become part of it.
static inline const Fork *fork_behind(const Layer *const *layers, size_t count, Link link) {
  if (link.fork == IN_TREE || count == 0) return NULL;
  uint32_t level = link.height - layers[0]->height, index = link.fork & ~(uint32_t)HOLDS_LEAF;
  if (level >= count || index >= layers[level]->fork_count) return NULL;
  return fork_at(layers[level], index);
}

static inline bool holds_node(Slot slot) { return *stamp_of(slot) && !(*stamp_of(slot) & STAMP_LEAF); }

static inline unsigned side_of(const Write *write, unsigned depth) {
  return depth < TAGGED_BITS ? write->prefix >> (63 - depth) & 1 : bit_at(write->pair, depth);
}

typedef struct {
  const Tree *tree;
  Hasher *hasher;
  // The layers between the tree and the new one, lowest first.
  const Layer *const *below;
  size_t below_count;
  // Zero at the start. The caller frees its forks, and the visits.
  Layer *layer;
  Scratch visits;
  // If not, only the layer's roots are good in the end, and it takes little memory.
  bool is_kept;
  // What the new keys so far would take in the tree, at least.
  uint64_t added_bytes;
} LayerBuilder;

Status layer_begin(LayerBuilder *builder);

// Takes sorted writes, with all those to a partition in one call.
Status layer_write(LayerBuilder *builder, const Write *writes, size_t count);

// Returns the stamp of the partition's root, and points `hash` at its hash.
uint64_t layer_root(const LayerBuilder *builder, unsigned partition, const uint8_t **hash);

#endif
