// Fetches the paths of the next group of writes, a few steps at a time, while the group before it is hashed.
#ifndef ALDBARAN_PREFETCH_H
#define ALDBARAN_PREFETCH_H

#include "sort.h"
#include "tree.h"

// Two groups' paths must fit the second-level cache together.
enum { GROUP_WRITES = 256 };

typedef struct {
  Slot slot;
  uint64_t prefix;
} PathStep;

typedef struct {
  const Write *next, *end;
  uint64_t previous_prefix;
  // Slots that are on their way into the cache; a write has at most one.
  PathStep ring[GROUP_WRITES];
  unsigned head, tail;
} Prefetcher;

void prefetcher_start(Prefetcher *prefetcher, const Write *writes, size_t count);

// Returns whether there is more to do.
bool prefetcher_advance(Prefetcher *prefetcher, const Tree *tree);

#endif
