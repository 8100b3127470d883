// Follows the paths of the next group of writes, a few steps at a time, while the group before it is hashed.
// Each step names the memory that the next will need, and the hash kernel prefetches it.
#ifndef ALDBARAN_WALK_H
#define ALDBARAN_WALK_H

#include "sort.h"
#include "tree.h"

// Two groups' paths must fit the second-level cache together.
enum { GROUP_WRITES = 256 };

typedef struct {
  Slot slot;
  size_t write;
} Step;

typedef struct {
  const Write *writes;
  size_t count, started_count;
  // Every slot on a path from a bucket down. Those from `taken_count` on are on their way into the cache.
  size_t step_count, taken_count;
  // The last slot of each write's path. Only keys that share more than TAGGED_BITS can be led to another's leaf.
  Slot ends[GROUP_WRITES];
  Step steps[GROUP_WRITES * HASH_BITS];
} Walk;

void walk_start(Walk *walk, const Write *writes, size_t count);

// Sets the hasher's hints. Returns whether there is more to do.
bool walk_advance(Walk *walk, const Tree *tree, Hasher *hasher);

#endif
