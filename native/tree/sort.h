// Puts a block's writes in tree order, and keeps only the last to each key.
#ifndef ALDBARAN_SORT_H
#define ALDBARAN_SORT_H

#include "rows.h"

typedef struct {
  // The first TAGGED_BITS of the key hash.
  uint64_t prefix;
  const uint8_t *pair;
  // Which of its block's runs it is in, and where.
  uint32_t run : 31, is_delete : 1, index;
} Write;

#define TAGGED_MASK (~(uint64_t)0 << (64 - TAGGED_BITS))

// The `count` bits of the key hash from `depth` on, of which there are at most 8.
static inline unsigned bits_of(const Write *write, unsigned depth, unsigned count) {
  if (depth + count <= TAGGED_BITS) return (unsigned)(write->prefix << depth >> (64 - count));
  return (unsigned)(prefix_of(write->pair + depth / 8) << depth % 8 >> (64 - count));
}

typedef struct {
  Scratch writes, spare, bins;
} Sorter;

// Room for `count` writes, for the caller to fill in their order. NULL when out of memory.
Write *sorter_begin(Sorter *sorter, size_t count);

// Sorts those writes, which lie in the given partitions, in place. Returns how many are left.
size_t sorter_finish(Sorter *sorter, size_t count, unsigned first_partition, unsigned end_partition);

void sorter_destroy(Sorter *sorter);

#endif
