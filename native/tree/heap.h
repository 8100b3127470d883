// Memory for values. Small ones share pages of one size each, and a page that empties can take any size next.
#ifndef ALDBARAN_HEAP_H
#define ALDBARAN_HEAP_H

#include "slab.h"

// A hash or a storage slot lies in the Value itself, which spares each read and write a cache miss.
enum { MAX_INLINE_BYTES = 32 };

// All zero is the empty value.
typedef struct {
  uint32_t length;
  // Zero for an inline value, and for a large one, which the C library holds.
  uint32_t page;
  union {
    uint8_t *bytes;
    uint8_t inline_bytes[MAX_INLINE_BYTES];
  };
} Value;

static inline uint8_t *value_bytes(Value *value) {
  return value->length <= MAX_INLINE_BYTES ? value->inline_bytes : value->bytes;
}

enum { SIZE_CLASS_COUNT = 56 };

typedef struct {
  Scratch pages, regions;
  uint32_t page_count, region_count;
  // Lists of pages: those of each size that have room, and the empty ones.
  uint32_t first_open[SIZE_CLASS_COUNT], first_empty;
  // The part of the newest region that no page has taken.
  uint8_t *unused;
  size_t unused_bytes;
  uint64_t large_bytes;
  PageKind wanted_pages;
} Heap;

// Gives the value room for `length` bytes, in place of those it had. On failure it is empty.
bool heap_resize(Heap *heap, Value *value, uint32_t length);
void heap_free(Heap *heap, Value *value);
uint64_t heap_bytes(const Heap *heap);

// Large values must have been freed.
void heap_destroy(Heap *heap);

#endif
