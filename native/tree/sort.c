#include "sort.h"

#include <stdlib.h>

// Key hashes are uniform, so with more bins than writes a counting sort leaves almost nothing to do.
enum { MAX_BINS_PER_WRITE = 4, MAX_MOVES_PER_WRITE = 8 };
#define TOO_DISORDERED SIZE_MAX

Write *sorter_begin(Sorter *sorter, size_t count) {
  bool has_room = count <= INT32_MAX && scratch_reserve(&sorter->writes, count + 1, sizeof(Write)) &&
                  scratch_reserve(&sorter->spare, count + 1, sizeof(Write)) &&
                  scratch_reserve(&sorter->bins, count + 2, MAX_BINS_PER_WRITE * sizeof(uint32_t));
  return has_room ? sorter->writes.items : NULL;
}

static inline int compare_keys(const Write *a, const Write *b) {
  if (a->prefix != b->prefix) return a->prefix < b->prefix ? -1 : 1;
  return memcmp(a->pair, b->pair, HASH_BYTES);
}

// An insertion sort in which a write replaces an earlier one to its key. Gives up rather than turn quadratic.
static size_t insert_all(Write *sorted, const Write *writes, size_t count) {
  size_t kept = 0, moves = 0;
  for (size_t i = 0; i < count; i++) {
    size_t at = kept;
    int order = -1;
    while (at > 0 && (order = compare_keys(&sorted[at - 1], &writes[i])) > 0) at--;
    if ((moves += kept - at) > MAX_MOVES_PER_WRITE * count) return TOO_DISORDERED;
    if (order == 0) at--;
    else if (at < kept++) memmove(&sorted[at + 1], &sorted[at], (kept - 1 - at) * sizeof(Write));
    sorted[at] = writes[i];
  }
  return kept;
}

// Stable. Only keys ground to share a prefix get here.
static void merge_sort(Write *writes, Write *spare, size_t count) {
  if (count < 2) return;
  size_t middle = count / 2;
  merge_sort(writes, spare, middle);
  merge_sort(writes + middle, spare, count - middle);
  memcpy(spare, writes, middle * sizeof(Write));
  for (size_t left = 0, right = middle, at = 0; left < middle; at++) {
    writes[at] = right < count && compare_keys(&writes[right], &spare[left]) < 0 ? writes[right++] : spare[left++];
  }
}

size_t sorter_finish(Sorter *sorter, size_t count, unsigned first_partition, unsigned end_partition) {
  if (count == 0) return 0;
  Write *writes = sorter->writes.items, *binned = sorter->spare.items;
  uint32_t *next = sorter->bins.items;
  uint64_t origin = (uint64_t)first_partition << (64 - PARTITION_BITS);
  uint64_t span = ((uint64_t)(end_partition - first_partition) << (64 - PARTITION_BITS)) - 1;
  unsigned shift = leading_zeros(count) - leading_zeros(span) - 1;
  size_t bin_count = (size_t)(span >> shift) + 1;

  memset(next, 0, (bin_count + 1) * sizeof *next);
  for (size_t i = 0; i < count; i++) next[((writes[i].prefix - origin) >> shift) + 1]++;
  for (uint32_t bin = 0, sum = 0; bin < bin_count; bin++) next[bin] = sum += next[bin];
  for (size_t i = 0; i < count; i++) {
    uint32_t at = next[(writes[i].prefix - origin) >> shift]++;
    binned[at] = writes[i];
    // Telling a repeated key from a near miss takes both hashes, which are not in the cache yet.
    if (at > 0 && binned[at - 1].prefix == writes[i].prefix) PREFETCH(binned[at - 1].pair), PREFETCH(writes[i].pair);
  }

  size_t kept = insert_all(writes, binned, count);
  if (kept != TOO_DISORDERED) return kept;
  merge_sort(binned, writes, count);
  kept = insert_all(writes, binned, count);
  // Sorted writes are still disordered only if another thread is changing their hashes.
  return kept == TOO_DISORDERED ? 0 : kept;
}

void sorter_destroy(Sorter *sorter) { free(sorter->writes.items), free(sorter->spare.items), free(sorter->bins.items); }
