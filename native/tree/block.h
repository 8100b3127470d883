// Builds a range of a state's partitions from those of its base and a block's writes.
#ifndef ALDBARAN_BLOCK_H
#define ALDBARAN_BLOCK_H

#include "builder.h"

typedef struct {
  State *state, *base;
  unsigned first, end;
  // Nothing else needs the base. Each of its partitions is released at once, and the next reuses that memory while it
  // is still in the cache.
  bool takes_over;
} Job;

typedef struct {
  const Run *runs;
  size_t run_count;
  uint64_t version;
  // Where the block starts in the journal, or negative if that is not known yet.
  int64_t journal_offset;
  // The levels above this depth are hashed last.
  unsigned subtree_bits;
} Block;

// The roots of the partitions that a block writes. An empty one has the version -1.
typedef struct {
  uint16_t *partitions;
  uint8_t *hashes;
  double *versions;
  size_t count;
} RootList;

void builder_init(Builder *builder, Tree *tree, Hasher *hasher);
void builder_destroy(Builder *builder);

// After a failure the state is good only for releasing. `added_keys` is in the builder.
Status block_build(Builder *builder, const Job *job, const Block *block, RootList *roots);

// The same from leaves, for one partition.
Status block_restore(Builder *builder, const Job *job, const LeafList *leaves, RootList *roots);

// Gives restored leaves their values: a row for each pair of hashes.
Status block_load_values(Builder *builder, const State *state, const uint8_t *pairs, size_t count, const uint8_t *rows,
                         size_t rows_bytes);

// For a state that was built before its block's rows had their places in the journal: tells its leaves of them.
Status block_note_rows(Builder *builder, const Job *job, const Block *block, RootList *roots);

#endif
