// Follows the paths of the next group of writes, a few steps at a time, while the group before it is hashed.
// Each step names the memory that the next will need, and the hash kernel prefetches it.
#ifndef ALDBARAN_WALK_H
#define ALDBARAN_WALK_H

#include "sort.h"
#include "tree.h"

// Two groups' paths must fit the second-level cache together.
enum { GROUP_WRITES = 160 };

typedef struct {
  Slot slot;
  // The slot that holds the node of `slot`; unset for a bucket's.
  Slot above;
  size_t write;
} Step;

typedef struct {
  const Write *writes;
  size_t count;
  // Steps below `hinted_count` are in the cache or on their way, and those below `taken_count` have been read.
  size_t step_count, hinted_count, taken_count;
  // The writes' hashes, and then their leaves as they are found.
  uintptr_t lines[2 * GROUP_WRITES + 1];
  size_t line_count, hinted_line_count;
  // The last slot of each write's path, and its leaf unless it is empty. Only keys that share more than TAGGED_BITS
  // can be led to another's leaf.
  Slot ends[GROUP_WRITES];
  Leaf *leaves[GROUP_WRITES];
  // Wave w is the steps that are w nodes below their bucket, in the order of their writes.
  size_t wave_count, wave_starts[HASH_BITS + 1];
  Step steps[GROUP_WRITES * HASH_BITS];
} Walk;

void walk_start(Walk *walk, const Tree *tree, const Write *writes, size_t count);

static inline bool walk_is_done(const Walk *walk) {
  return walk->taken_count == walk->step_count && walk->hinted_line_count == walk->line_count;
}

// Takes the steps that were hinted last time, and sets the line hints below `end` and the span hints from `first` on.
void walk_advance(Walk *walk, const Tree *tree, Hints *hints, unsigned first, unsigned end);

#endif
