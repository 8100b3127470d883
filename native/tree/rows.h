// Writes before they reach a tree: packing them as journal rows, then hashing and routing those.
#ifndef ALDBARAN_ROWS_H
#define ALDBARAN_ROWS_H

#include "../hash/hasher.h"
#include "memory.h"

// The value follows the key.
typedef struct {
  const uint8_t *key;
  uint32_t key_bytes, value_bytes;
  bool is_delete;
} Row;

static inline bool read_length(const uint8_t **next, const uint8_t *end, uint32_t *length) {
  enum { MAX_LENGTH_BYTES = 4 };
  *length = 0;
  for (int i = 0; i < MAX_LENGTH_BYTES && *next < end; i++) {
    uint8_t byte = *(*next)++;
    *length |= (uint32_t)(byte & 0x7f) << 7 * i;
    if (byte < 0x80) return true;
  }
  return false;
}

// False unless a whole row lies between `start` and `end`.
static inline bool row_read(const uint8_t *start, const uint8_t *end, Row *row) {
  uint32_t value_field;
  if (!read_length(&start, end, &row->key_bytes) || !read_length(&start, end, &value_field)) return false;
  row->key = start, row->is_delete = value_field == 0, row->value_bytes = value_field - !row->is_delete;
  return row->key_bytes + row->value_bytes <= (size_t)(end - start);
}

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

enum { ROW_BYTE_STARTS = PARTITION_COUNT + 1 };

// Hashed writes grouped by partition, in their first order within each. Partition p has starts[p] to starts[p + 1].
// From ROW_BYTE_STARTS on, `starts` counts their rows' bytes alike. After the tags there is room for a place each.
typedef struct {
  uint8_t *pairs;
  Tag *tags;
  uint32_t *starts;
  uint32_t count;
} Routed;

// Some of a block's writes, routed. Later runs win over earlier ones.
typedef struct {
  Routed routed;
  const uint8_t *rows;
  size_t rows_bytes;
} Run;

// Where rows_group put a write's row in its commit's journal.
static inline uint8_t *row_place(const Routed *routed, size_t write) {
  return (uint8_t *)(routed->tags + routed->count) + write * sizeof(uint64_t);
}

// Memory in pages of `page_bytes`, each of which takes `payload_bytes`.
typedef struct {
  uint8_t *bytes;
  size_t size;
  uint32_t payload_bytes, page_bytes;
} Pages;

// Copies to a payload offset. False if the pages are too short.
bool pages_write(const Pages *pages, uint64_t offset, const uint8_t *source, size_t length);

// Copies the rows of the partitions from `first` to `end`, each to its partition's cursor plus `shift`.
Status rows_group(const uint8_t *rows, size_t length, const Routed *routed, unsigned first, unsigned end,
                  double *cursors, const Pages *pages, double shift);

Status rows_route(Hasher *hasher, Scratch *scratch, const uint8_t *rows, size_t length, const Routed *routed);

#endif
