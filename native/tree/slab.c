#define _GNU_SOURCE
#include "slab.h"

#include <stdlib.h>

enum { HUGE_PAGE_BYTES = 2 << 20 };

#ifdef _WIN32
#include <windows.h>

static uint8_t *map_pages(size_t size, bool wants_huge_pages, PageKind *pages) {
  (void)wants_huge_pages, (void)pages;
  return VirtualAlloc(NULL, size, MEM_RESERVE | MEM_COMMIT, PAGE_READWRITE);
}

static void unmap_pages(uint8_t *bytes, size_t size) {
  (void)size;
  VirtualFree(bytes, 0, MEM_RELEASE);
}

#else
#include <sys/mman.h>

static uint8_t *map_anonymous(size_t size, int flags) {
  void *bytes = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON | flags, -1, 0);
  return bytes == MAP_FAILED ? NULL : bytes;
}

static void unmap_pages(uint8_t *bytes, size_t size) {
  if (size > 0) munmap(bytes, size);
}

static uint8_t *map_pages(size_t size, bool wants_huge_pages, PageKind *pages) {
#ifdef __linux__
  enum { HUGE_2_MIB = 21 << 26 };
  uint8_t *reserved = wants_huge_pages ? map_anonymous(size, MAP_HUGETLB | HUGE_2_MIB) : NULL;
  if (reserved) return *pages = PAGES_RESERVED, reserved;
#endif
  // A transparent huge page must be aligned, so map one more and trim.
  uint8_t *loose = map_anonymous(size + HUGE_PAGE_BYTES, 0);
  if (!loose) return NULL;
  size_t lead = -(uintptr_t)loose % HUGE_PAGE_BYTES;
  unmap_pages(loose, lead);
  unmap_pages(loose + lead + size, HUGE_PAGE_BYTES - lead);
#ifdef __linux__
  bool is_advised = madvise(loose + lead, size, wants_huge_pages ? MADV_HUGEPAGE : MADV_NOHUGEPAGE) == 0;
  if (wants_huge_pages && is_advised) *pages = PAGES_TRANSPARENT;
#else
  (void)wants_huge_pages, (void)pages;
#endif
  return loose + lead;
}
#endif

void advise_huge_pages(uint8_t *bytes, size_t size) {
#ifdef __linux__
  size_t lead = -(uintptr_t)bytes % HUGE_PAGE_BYTES;
  if (size > lead) madvise(bytes + lead, (size - lead) / HUGE_PAGE_BYTES * HUGE_PAGE_BYTES, MADV_HUGEPAGE);
#else
  (void)bytes, (void)size;
#endif
}

bool region_map(Region *region, uint64_t size, bool wants_huge_pages) {
  if (size > SIZE_MAX / 2) return false;
  region->size = (size_t)(size + HUGE_PAGE_BYTES - 1) / HUGE_PAGE_BYTES * HUGE_PAGE_BYTES;
  region->pages = PAGES_ORDINARY;
  region->bytes = map_pages(region->size, wants_huge_pages && size >= HUGE_PAGE_BYTES, &region->pages);
  return region->bytes != NULL;
}

void region_unmap(Region *region) {
  if (region->bytes) unmap_pages(region->bytes, region->size);
  region->bytes = NULL;
}

bool slab_reserve(Slab *slab, size_t count, bool wants_huge_pages) {
  while (slab->use.used + count > (uint64_t)slab->segment_count * SEGMENT_SLOTS + slab->use.free_count) {
    Region region;
    if (slab->segment_count == MAX_SEGMENTS) return false;
    if (!region_map(&region, slab->stride * SEGMENT_SLOTS, wants_huge_pages)) return false;
    slab->segments[slab->segment_count++] = region.bytes;
  }
  return true;
}

void slab_destroy(Slab *slab) {
  while (slab->segment_count > 0) unmap_pages(slab->segments[--slab->segment_count], slab->stride * SEGMENT_SLOTS);
}

bool scratch_grow(Scratch *scratch, size_t size) {
  void *grown = realloc(scratch->items, size + size / 2);
  if (!grown) return false;
  memset((uint8_t *)grown + scratch->capacity_bytes, 0, size + size / 2 - scratch->capacity_bytes);
  scratch->items = grown;
  scratch->capacity_bytes = size + size / 2;
  return true;
}
