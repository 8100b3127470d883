// Writes before they reach a tree: packing them as journal rows, then hashing and routing those.
#ifndef ALDBARAN_ROWS_H
#define ALDBARAN_ROWS_H

#include "../hash/hasher.h"
#include "slab.h"

typedef struct {
  const uint8_t *keys;
  const uint8_t *values;
  // May be NULL.
  const uint8_t *deletes;
  uint32_t key_bytes;
  uint32_t value_bytes;
  size_t count;
} PackedWrites;

// The room that one row can take.
size_t rows_max_bytes(const PackedWrites *writes);

// Returns the bytes written, at most `count * rows_max_bytes`.
size_t rows_pack(const PackedWrites *writes, uint8_t *target);

// How many bits of a key hash the partition and a Tag give together.
enum { TAGGED_BITS = PARTITION_BITS + 32 };

typedef struct {
  // The row's offset times two, plus one for a delete.
  uint32_t row;
  // The key hash's bits after the partition's, so that sorting need not touch the hashes.
  uint32_t key_bits;
} Tag;

// Hashed writes grouped by partition, in their first order within each. Partition p has starts[p] to starts[p + 1].
typedef struct {
  uint8_t *pairs;
  Tag *tags;
  uint32_t *starts;
  uint32_t count;
} Routed;

Status rows_route(Hasher *hasher, Scratch *scratch, const uint8_t *rows, size_t length, const Routed *routed);

#endif
