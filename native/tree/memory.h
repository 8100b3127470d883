// Memory from the system: zeroed regions on huge pages where it gives them, and working arrays that grow.
#ifndef ALDBARAN_MEMORY_H
#define ALDBARAN_MEMORY_H

#include "../common.h"

typedef enum { PAGES_ORDINARY, PAGES_TRANSPARENT, PAGES_RESERVED } PageKind;

typedef struct {
  uint8_t *bytes;
  size_t size;
  PageKind pages;
} Region;

// Falls back from the wanted kind of pages to the next. They become real when first touched, on the toucher's NUMA
// node.
bool region_map(Region *region, uint64_t size, PageKind wanted);
void region_unmap(Region *region);

// Asks for huge pages under as much of the caller's memory as they fit. Only a hint.
void advise_huge_pages(uint8_t *bytes, size_t size);

// Lets the system take back the whole pages of the caller's memory, whose contents are then lost.
void discard_pages(uint8_t *bytes, size_t size);

// Gives the processor away for a moment.
void pause_thread(void);

// Keeps its contents as it grows, and is zero where new.
typedef struct {
  void *items;
  size_t capacity_bytes;
} Scratch;

bool scratch_grow(Scratch *scratch, size_t size);

static inline bool scratch_reserve(Scratch *scratch, size_t count, size_t item_bytes) {
  if (count > SIZE_MAX / 2 / item_bytes) return false;
  return count * item_bytes <= scratch->capacity_bytes || scratch_grow(scratch, count * item_bytes);
}

#endif
