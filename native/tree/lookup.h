// Finds leaves by key hash, many at once so that their cache misses overlap.
//
// A thread other than the tree's own holds the partition's lock meanwhile. The tree's thread holds it while it changes
// buckets, leaves, places or cells. Outside it, it may only rehash, which keeps each stamp's kind and depth.
#ifndef ALDBARAN_LOOKUP_H
#define ALDBARAN_LOOKUP_H

#include "tree.h"

enum { MAX_LOOKUPS = 64 };

typedef struct {
  // The key's partition is one of this tree's. NULL stands for an empty tree.
  Tree *tree;
  const uint8_t *key_hash;
  uint64_t prefix;
  // The result: the leaf's slot, or zero.
  Slot slot;
} Lookup;

static inline Lock *lock_of(Tree *tree, uint64_t prefix) { return &tree->locks[prefix >> (64 - PARTITION_BITS)]; }

// Locks the partitions of the first lookups, at least one, and returns how many. It never waits while it holds a lock.
size_t lookups_lock(const Lookup *lookups, size_t count);
void lookups_unlock(const Lookup *lookups, size_t count);

void lookups_run(Lookup *lookups, size_t count);

// Where a found leaf's row is in its journal, in a tree that `notes_rows`.
static inline uint64_t leaf_row_offset(const Tree *tree, Slot slot) {
  return load_word(stamp_of(slot)) & STAMP_UNSAVED ? *place_of(slot) : *(const uint64_t *)cell_in(tree, slot);
}

#endif
