// Speculation. A layer holds the nodes that some blocks would change, and refers to what lies below it for the rest.
//
// It refers to the tree by position alone, so it stays good when the blocks below it are committed, and it only reads
// the tree, so other threads can go on looking keys up.
#ifndef ALDBARAN_LAYER_H
#define ALDBARAN_LAYER_H

#include "sort.h"
#include "tree.h"

typedef struct {
  // One more than that of the layer below.
  uint32_t height;
  uint32_t fork_count;
  Scratch forks;
} Layer;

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
} LayerBuilder;

Status layer_begin(LayerBuilder *builder);

// Takes sorted writes, with all those to a partition in one call.
Status layer_write(LayerBuilder *builder, const Write *writes, size_t count);

// Returns the stamp of the partition's root, and points `hash` at its hash.
uint64_t layer_root(const LayerBuilder *builder, unsigned partition, const uint8_t **hash);

#endif
