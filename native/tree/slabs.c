#include "slabs.h"

#include <stdlib.h>

// A large tree hands out whole huge pages, so that each lies on the NUMA node of the thread that fills it.
enum { HUGE_PAGE_BYTES = 2 << 20, SMALL_PIECE_BYTES = 64 << 10, LARGE_TREE_BYTES = 256 << 20 };

static void lock(Slabs *slabs) {
  // A holder that takes longer than this has probably lost its processor, and may need ours.
  enum { SPINS = 4096 };
  for (unsigned tries = 0;; tries++) {
    if (tries >= SPINS) pause_thread();
    if (load_word(&slabs->lock) != 0) continue;
    if (add_word(&slabs->lock, 1) == 1) return;
    add_word(&slabs->lock, -1);
  }
}

static void unlock(Slabs *slabs) { add_word(&slabs->lock, -1); }

void stock_refill(Stock *stock, unsigned size) {
  Slabs *slabs = stock->slabs;
  if (stock->counts[size] >= BUNDLE_BLOCKS) return;
  lock(slabs);
  const size_t count = (size_t)smaller(slabs->free_counts[size], BUNDLE_BLOCKS);
  if (count > 0) {
    uint8_t **blocks = stock->blocks[size], **freed = slabs->free_blocks[size].items;
    memmove(blocks + count, blocks, stock->counts[size] * sizeof *blocks);
    memcpy(blocks, freed + (slabs->free_counts[size] -= count), count * sizeof *blocks);
    stock->counts[size] += (unsigned)count;
  }
  unlock(slabs);
}

void stock_return_bundle(Stock *stock, unsigned size) {
  Slabs *slabs = stock->slabs;
  uint8_t **blocks = stock->blocks[size];
  lock(slabs);
  // Without memory to list them, the blocks lie idle until the slabs go.
  if (scratch_reserve(&slabs->free_blocks[size], slabs->free_counts[size] + BUNDLE_BLOCKS, sizeof *blocks)) {
    memcpy((uint8_t **)slabs->free_blocks[size].items + slabs->free_counts[size], blocks,
           BUNDLE_BLOCKS * sizeof *blocks);
    slabs->free_counts[size] += BUNDLE_BLOCKS;
  }
  unlock(slabs);
  memcpy(blocks, blocks + BUNDLE_BLOCKS, (stock->counts[size] -= BUNDLE_BLOCKS) * sizeof *blocks);
}

// Under a cap on addresses, a host that is left none would abort.
static bool map_leaving_room(Region *region, uint64_t size, PageKind pages) {
  enum { HOST_BYTES = 128 << 20 };
  Region room;
  if (!region_map(&room, HOST_BYTES, PAGES_ORDINARY)) return false;
  const bool is_mapped = region_map(region, size, pages);
  region_unmap(&room);
  return is_mapped;
}

static bool add_region(Slabs *slabs) {
  if (!scratch_reserve(&slabs->regions, slabs->region_count + 1, sizeof(Region))) return false;
  Region *region = (Region *)slabs->regions.items + slabs->region_count;
  // By a quarter, as a process may have only so many mappings.
  if (!map_leaving_room(region, HUGE_PAGE_BYTES + slabs->mapped_bytes / 4, slabs->pages) &&
      !map_leaving_room(region, HUGE_PAGE_BYTES, slabs->pages))
    return false;
  slabs->region_count++, slabs->mapped_bytes += region->size;
  slabs->unused = region->bytes, slabs->unused_bytes = region->size;
  return true;
}

static bool take_piece(Stock *stock) {
  Slabs *slabs = stock->slabs;
  lock(slabs);
  const bool has_room = slabs->unused_bytes > 0 || add_region(slabs);
  if (has_room) {
    stock->unused = slabs->unused;
    stock->unused_bytes = slabs->mapped_bytes < LARGE_TREE_BYTES ? SMALL_PIECE_BYTES : HUGE_PAGE_BYTES;
    slabs->unused += stock->unused_bytes, slabs->unused_bytes -= stock->unused_bytes;
  }
  unlock(slabs);
  return has_room;
}

uint8_t *stock_take_slowly(Stock *stock, unsigned size, size_t bytes) {
  // Several at a time, to spare the lock.
  enum { FRESH_BLOCKS = 32 };
  stock_refill(stock, size);
  if (stock->counts[size] == 0) {
    if (stock->unused_bytes < bytes && !take_piece(stock)) return NULL;
    const unsigned count = stock->counts[size] = (unsigned)smaller(stock->unused_bytes / bytes, FRESH_BLOCKS);
    for (unsigned i = 0; i < count; i++) stock->blocks[size][count - 1 - i] = stock->unused + i * bytes;
    stock->unused += count * bytes, stock->unused_bytes -= count * bytes;
  }
  return stock_take(stock, size, bytes);
}

void slabs_destroy(Slabs *slabs) {
  while (slabs->region_count > 0) region_unmap((Region *)slabs->regions.items + --slabs->region_count);
  free(slabs->regions.items);
  for (unsigned size = 0; size < SIZE_COUNT; size++) free(slabs->free_blocks[size].items);
}
