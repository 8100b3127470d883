// Memory from the system: zeroed regions on huge pages where it gives them, and slabs that grow by such regions.
#ifndef ALDBARAN_SLAB_H
#define ALDBARAN_SLAB_H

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

// With 2^18 slots, any stride that is a multiple of 8 fills whole huge pages.
enum { SEGMENT_BITS = 18, SEGMENT_SLOTS = 1 << SEGMENT_BITS, MAX_SEGMENTS = 1 << (32 - SEGMENT_BITS) };

// Working memory that keeps its contents as it grows, and is zero where new.
typedef struct {
  void *items;
  size_t capacity_bytes;
} Scratch;

typedef struct {
  uint64_t used;
  // Freed slots form a list through their first four bytes.
  uint32_t first_free;
  uint32_t free_count;
} SlabUse;

// Slots never move, so pointers into a slab outlive its growth.
typedef struct {
  SlabUse use;
  size_t stride;
  // Each region holds one segment or more.
  Scratch regions;
  size_t region_count, segment_count;
  uint8_t *segments[MAX_SEGMENTS];
} Slab;

// Makes sure that the next `count` calls of slab_take succeed.
bool slab_reserve(Slab *slab, size_t count, PageKind wanted);
void slab_destroy(Slab *slab);

// For any index; one that was never taken gives an address that can only be prefetched.
static inline uintptr_t slab_address(const Slab *slab, uint32_t index) {
  return (uintptr_t)slab->segments[index >> SEGMENT_BITS] + (index & (SEGMENT_SLOTS - 1)) * slab->stride;
}

static inline uint8_t *slab_at(const Slab *slab, uint32_t index) { return (uint8_t *)slab_address(slab, index); }

static inline uint32_t slab_take(Slab *slab) {
  if (slab->use.free_count == 0) return (uint32_t)slab->use.used++;
  uint32_t index = slab->use.first_free;
  memcpy(&slab->use.first_free, slab_at(slab, index), sizeof index);
  slab->use.free_count--;
  PREFETCH(slab_at(slab, slab->use.first_free));
  return index;
}

static inline void slab_give(Slab *slab, uint32_t index) {
  memcpy(slab_at(slab, index), &slab->use.first_free, sizeof index);
  slab->use.first_free = index;
  slab->use.free_count++;
}

bool scratch_grow(Scratch *scratch, size_t size);

static inline bool scratch_reserve(Scratch *scratch, size_t count, size_t item_bytes) {
  if (count > SIZE_MAX / 2 / item_bytes) return false;
  return count * item_bytes <= scratch->capacity_bytes || scratch_grow(scratch, count * item_bytes);
}

#endif
