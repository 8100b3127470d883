#define _GNU_SOURCE
#include "memory.h"

#include <stdlib.h>

enum { HUGE_PAGE_BYTES = 2 << 20 };

#ifdef _WIN32
#include <windows.h>

static uint8_t *map_pages(size_t size, PageKind wanted, PageKind *pages) {
  (void)wanted, (void)pages;
  return VirtualAlloc(NULL, size, MEM_RESERVE | MEM_COMMIT, PAGE_READWRITE);
}

static void unmap_pages(uint8_t *bytes, size_t size) {
  (void)size;
  VirtualFree(bytes, 0, MEM_RELEASE);
}

void pause_thread(void) { SwitchToThread(); }

#else
#include <sys/mman.h>
#include <time.h>

void pause_thread(void) { nanosleep(&(struct timespec){0, 1000}, NULL); }

static uint8_t *map_anonymous(size_t size, int flags) {
  void *bytes = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON | flags, -1, 0);
  return bytes == MAP_FAILED ? NULL : bytes;
}

static void unmap_pages(uint8_t *bytes, size_t size) {
  if (size > 0) munmap(bytes, size);
}

// A transparent huge page must be aligned, so this maps one more and trims. Linux maps downwards; keeping the upper
// part leaves no gap to the mapping before, and the two then count as one against the limit on mappings.
static uint8_t *map_aligned(size_t size) {
  uint8_t *loose = map_anonymous(size + HUGE_PAGE_BYTES, 0);
  if (!loose) return NULL;
  size_t lead = HUGE_PAGE_BYTES - (uintptr_t)loose % HUGE_PAGE_BYTES;
  unmap_pages(loose, lead);
  unmap_pages(loose + lead + size, HUGE_PAGE_BYTES - lead);
  return loose + lead;
}

static uint8_t *map_pages(size_t size, PageKind wanted, PageKind *pages) {
#ifdef __linux__
  enum { HUGE_2_MIB = 21 << 26 };
  uint8_t *bytes = wanted == PAGES_RESERVED ? map_anonymous(size, MAP_HUGETLB | HUGE_2_MIB) : NULL;
  if (bytes) *pages = PAGES_RESERVED;
  else if (!(bytes = map_aligned(size))) return NULL;
  else if (wanted == PAGES_ORDINARY) madvise(bytes, size, MADV_NOHUGEPAGE);
  else if (madvise(bytes, size, MADV_HUGEPAGE) == 0) *pages = PAGES_TRANSPARENT;
  // When the host starts a process, the fork would make each page fault again on its next write.
  madvise(bytes, size, MADV_DONTFORK);
  return bytes;
#else
  (void)wanted, (void)pages;
  return map_aligned(size);
#endif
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

void discard_pages(uint8_t *bytes, size_t size) {
#ifdef __linux__
  enum { LARGEST_PAGE_BYTES = 1 << 16 };
  size_t lead = -(uintptr_t)bytes % LARGEST_PAGE_BYTES;
  if (size > lead) madvise(bytes + lead, (size - lead) / LARGEST_PAGE_BYTES * LARGEST_PAGE_BYTES, MADV_DONTNEED);
#else
  (void)bytes, (void)size;
#endif
}

bool region_map(Region *region, uint64_t size, PageKind wanted) {
  if (size > SIZE_MAX / 2) return false;
  region->size = (size_t)(size + HUGE_PAGE_BYTES - 1) / HUGE_PAGE_BYTES * HUGE_PAGE_BYTES;
  region->pages = PAGES_ORDINARY;
  region->bytes = map_pages(region->size, size >= HUGE_PAGE_BYTES ? wanted : PAGES_ORDINARY, &region->pages);
  return region->bytes != NULL;
}

void region_unmap(Region *region) {
  if (region->bytes) unmap_pages(region->bytes, region->size);
  region->bytes = NULL;
}

bool scratch_grow(Scratch *scratch, size_t size) {
  void *grown = realloc(scratch->items, size + size / 2);
  if (!grown) return false;
  memset((uint8_t *)grown + scratch->capacity_bytes, 0, size + size / 2 - scratch->capacity_bytes);
  scratch->items = grown;
  scratch->capacity_bytes = size + size / 2;
  return true;
}
