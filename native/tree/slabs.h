// The memory of nodes and buckets. It is cut from huge-page slabs in a few fixed sizes, and a freed block takes the
// next of its size. Each thread has a stock of free blocks, and trades with the shared slabs only in bundles.
#ifndef ALDBARAN_SLABS_H
#define ALDBARAN_SLABS_H

#include "memory.h"

enum { SIZE_COUNT = 11, BUNDLE_BLOCKS = 256 };

typedef struct {
  uint64_t lock;
  PageKind pages;
  // In use, as far as the stocks have reported.
  uint64_t live_bytes;
  Scratch regions, free_blocks[SIZE_COUNT];
  size_t region_count, free_counts[SIZE_COUNT];
  uint64_t mapped_bytes;
  // The part of the newest region that no stock has taken.
  uint8_t *unused;
  size_t unused_bytes;
} Slabs;

typedef struct {
  Slabs *slabs;
  int64_t unreported_bytes;
  uint8_t *unused;
  size_t unused_bytes;
  unsigned counts[SIZE_COUNT];
  // Stacks, as the block that was freed last is the likeliest to be in the cache.
  uint8_t *blocks[SIZE_COUNT][2 * BUNDLE_BLOCKS];
} Stock;

// Takes a bundle of freed blocks, if the slabs have any and the stock has room.
void stock_refill(Stock *stock, unsigned size);
uint8_t *stock_take_slowly(Stock *stock, unsigned size, size_t bytes);
void stock_return_bundle(Stock *stock, unsigned size);

// NULL when out of memory.
static inline uint8_t *stock_take(Stock *stock, unsigned size, size_t bytes) {
  if (stock->counts[size] == 0) return stock_take_slowly(stock, size, bytes);
  stock->unreported_bytes += (int64_t)bytes;
  return stock->blocks[size][--stock->counts[size]];
}

static inline void stock_give(Stock *stock, unsigned size, size_t bytes, uint8_t *block) {
  if (stock->counts[size] == 2 * BUNDLE_BLOCKS) stock_return_bundle(stock, size);
  stock->unreported_bytes -= (int64_t)bytes;
  stock->blocks[size][stock->counts[size]++] = block;
}

// Returns the bytes in use by all threads. That may be below zero while another has yet to report.
static inline int64_t stock_report(Stock *stock) {
  const int64_t bytes = stock->unreported_bytes;
  stock->unreported_bytes = 0;
  return (int64_t)add_word(&stock->slabs->live_bytes, bytes);
}

void slabs_destroy(Slabs *slabs);

#endif
