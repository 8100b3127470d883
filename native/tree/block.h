// Feeds a whole block to the updater, a few partitions at a time, and reports the roots that it changed.
// After any failure but a speculation's, the tree can only be destroyed.
#ifndef ALDBARAN_BLOCK_H
#define ALDBARAN_BLOCK_H

#include "layer.h"
#include "update.h"

// Some of a block's writes. Later runs win over earlier ones.
typedef struct {
  Routed routed;
  uint64_t version;
  uint64_t journal_offset;
  const uint8_t *rows;
  size_t rows_bytes;
} Run;

// Each array has room for PARTITION_COUNT roots. Version -1 stands for an empty partition.
typedef struct {
  uint16_t *partitions;
  uint8_t *hashes;
  double *versions;
  size_t count;
} RootList;

// For `subtree_bits`: choose it from the size of the block.
enum { AUTOMATIC_SUBTREE_BITS = 0 };

Status block_apply(Updater *updater, const Run *runs, size_t run_count, unsigned subtree_bits, RootList *roots);

// Builds a layer, and reports the roots that block_apply would after the blocks of the layers below.
Status block_speculate(LayerBuilder *builder, Sorter *sorter, const Run *runs, size_t run_count, RootList *roots);

// Writes leaves with the versions they once had.
Status block_restore(Updater *updater, const LeafList *leaves, RootList *roots);

#endif
