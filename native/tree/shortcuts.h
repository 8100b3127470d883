// Leads from a key hash to its leaf in one cache line, where the walk through a bucket takes three or four nodes.
//
// Only a tree that keeps values has shortcuts. A key may lack one, and is then walked to; none leads to a freed leaf.
// They are read and changed under the partition's lock, as lookup.h says.
#ifndef ALDBARAN_SHORTCUTS_H
#define ALDBARAN_SHORTCUTS_H

#include "lookup.h"

// The leaf of an absent key.
#define NO_LEAF UINT64_MAX

typedef struct {
  uint64_t leaf;
  bool has_shortcut;
} Target;

// Like `lookups_run`, but gives each leaf's index, and prefetches its cell.
void shortcuts_follow(const Lookup *lookups, size_t count, Target *targets);

void shortcuts_add(Tree *tree, uint32_t leaf);
void shortcuts_remove(Tree *tree, uint32_t leaf);

// Spreads a partition's shortcuts over a line for each two buckets. Where memory is short, they stay as they are.
void shortcuts_spread(Tree *tree, unsigned partition);

#endif
