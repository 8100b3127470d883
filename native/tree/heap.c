#include "heap.h"

#include <stdlib.h>

enum { PAGE_BYTES = 32 << 10, MAX_SMALL_BYTES = 4096, MIN_REGION_PAGES = 64, NO_SLOT = UINT16_MAX };

// Numbered from 1, so that 0 ends a list.
typedef struct {
  uint8_t *bytes;
  uint32_t previous, next;
  // Freed slots form a list through their first two bytes. Those from `first_unused` on have never been taken.
  uint16_t first_free, first_unused, live_count, slot_bytes;
} Page;

static inline Page *page_at(const Heap *heap, uint32_t number) { return (Page *)heap->pages.items + number; }

// Sizes go up by 8 bytes, and from 128 by an eighth of a power of two.
static inline unsigned step_bits_of(uint32_t length) { return length <= 128 ? 3 : 60 - leading_zeros(length - 1); }

static inline unsigned size_class_of(uint32_t length) {
  return 8 * (step_bits_of(length) - 3) + ((length - 1) >> step_bits_of(length));
}

static inline bool is_full(const Page *page) { return (page->live_count + 1) * page->slot_bytes > PAGE_BYTES; }

static void link_page(Heap *heap, uint32_t *first, uint32_t number) {
  page_at(heap, number)->previous = 0, page_at(heap, number)->next = *first;
  page_at(heap, *first)->previous = number;
  *first = number;
}

static void unlink_page(Heap *heap, uint32_t *first, uint32_t number) {
  const Page *page = page_at(heap, number);
  *(page->previous ? &page_at(heap, page->previous)->next : first) = page->next;
  page_at(heap, page->next)->previous = page->previous;
}

static bool add_empty_page(Heap *heap) {
  if (heap->page_count == UINT32_MAX || !scratch_reserve(&heap->pages, (size_t)heap->page_count + 2, sizeof(Page)))
    return false;
  if (heap->unused_bytes == 0) {
    if (!scratch_reserve(&heap->regions, heap->region_count + 1, sizeof(Region))) return false;
    Region *region = (Region *)heap->regions.items + heap->region_count;
    // Each is larger than the last, as a process may have only so many mappings.
    uint64_t page_count = MIN_REGION_PAGES * (1ull + heap->page_count / MIN_REGION_PAGES / 4);
    if (!region_map(region, page_count * PAGE_BYTES, heap->wanted_pages)) return false;
    heap->region_count++;
    heap->unused = region->bytes, heap->unused_bytes = (size_t)page_count * PAGE_BYTES;
  }
  page_at(heap, ++heap->page_count)->bytes = heap->unused;
  heap->unused += PAGE_BYTES, heap->unused_bytes -= PAGE_BYTES;
  return link_page(heap, &heap->first_empty, heap->page_count), true;
}

static bool take_small(Heap *heap, Value *value, uint32_t length) {
  uint32_t *first_open = &heap->first_open[size_class_of(length)];
  if (!*first_open) {
    if (!heap->first_empty && !add_empty_page(heap)) return false;
    uint32_t number = heap->first_empty;
    unlink_page(heap, &heap->first_empty, number), link_page(heap, first_open, number);
    Page *opened = page_at(heap, number);
    opened->first_free = NO_SLOT, opened->first_unused = 0;
    opened->slot_bytes = (uint16_t)((((length - 1) >> step_bits_of(length)) + 1) << step_bits_of(length));
  }
  Page *page = page_at(heap, *first_open);
  bool is_reused = page->first_free != NO_SLOT;
  *value = (Value){length, *first_open, {page->bytes + (is_reused ? page->first_free : page->first_unused)}};
  if (is_reused) memcpy(&page->first_free, value->bytes, sizeof page->first_free);
  else page->first_unused += page->slot_bytes;
  page->live_count++;
  if (is_full(page)) unlink_page(heap, first_open, value->page);
  return true;
}

void heap_free(Heap *heap, Value *value) {
  if (value->page) {
    Page *page = page_at(heap, value->page);
    uint32_t *first_open = &heap->first_open[size_class_of(value->length)];
    if (is_full(page)) link_page(heap, first_open, value->page);
    memcpy(value->bytes, &page->first_free, sizeof page->first_free);
    page->first_free = (uint16_t)(value->bytes - page->bytes);
    if (--page->live_count == 0)
      unlink_page(heap, first_open, value->page), link_page(heap, &heap->first_empty, value->page);
  } else if (value->length > MAX_INLINE_BYTES) {
    free(value->bytes);
    heap->large_bytes -= value->length;
  }
  *value = (Value){0};
}

bool heap_resize(Heap *heap, Value *value, uint32_t length) {
  bool fits = value->page && length > MAX_INLINE_BYTES && size_class_of(length) == size_class_of(value->length);
  if (fits || length == value->length) return value->length = length, true;
  heap_free(heap, value);
  if (length <= MAX_INLINE_BYTES) return value->length = length, true;
  if (length <= MAX_SMALL_BYTES) return take_small(heap, value, length);
  if (!(value->bytes = malloc(length))) return false;
  heap->large_bytes += value->length = length;
  return true;
}

uint64_t heap_bytes(const Heap *heap) { return (uint64_t)heap->page_count * PAGE_BYTES + heap->large_bytes; }

void heap_destroy(Heap *heap) {
  while (heap->region_count > 0) region_unmap((Region *)heap->regions.items + --heap->region_count);
  free(heap->pages.items), free(heap->regions.items);
}
