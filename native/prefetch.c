#include "prefetch.h"

// About as many cache misses as arrive while one batch of lanes is hashed.
enum { WRITES_PER_ADVANCE = 8, STEPS_PER_ADVANCE = 20 };

void prefetcher_start(Prefetcher *prefetcher, const Write *writes, size_t count) {
  prefetcher->next = writes, prefetcher->end = writes + count;
  prefetcher->head = prefetcher->tail = 0;
}

// The placed part of a path is known at once. What it shares with the path before is on its way already.
static inline void fetch_placed(Prefetcher *prefetcher, const Tree *tree, const Write *write) {
  unsigned depth = bucket_depth_of(tree, write->prefix);
  unsigned shared = leading_zeros((write->prefix ^ prefetcher->previous_prefix) | 1);
  if (shared < PARTITION_BITS) shared = PARTITION_BITS - 1;
  prefetcher->previous_prefix = write->prefix;
  PREFETCH(write->pair);
  Slot bucket = placed_slot(tree, depth, write->prefix >> (64 - depth));
  prefetcher->ring[prefetcher->tail++ % GROUP_WRITES] = (PathStep){bucket, write->prefix};
  while (--depth > shared) prefetch_node(tree, placed_node(tree, depth, write->prefix >> (64 - depth)));
}

// Whether a slot holds a leaf or a node is a coin toss, so this does not branch on it.
static inline void fetch_linked(Prefetcher *prefetcher, const Tree *tree, PathStep step) {
  uint64_t stamp = *stamp_of(step.slot);
  if (!stamp) return;
  size_t is_inner = !(stamp & STAMP_LEAF);
  const Slab *slabs[2] = {&tree->leaves, &tree->nodes}, *slab = slabs[is_inner];
  const uint8_t *below = slab_at(slab, *child_of(step.slot));
  PREFETCH(below), PREFETCH(below + 63), PREFETCH(below + slab->stride - 1);
  step.slot = slot_of((const Node *)below, step.prefix >> (~stamp & 63));
  prefetcher->ring[prefetcher->tail % GROUP_WRITES] = step;
  prefetcher->tail += (unsigned)is_inner;
}

bool prefetcher_advance(Prefetcher *prefetcher, const Tree *tree) {
  unsigned steps = prefetcher->tail - prefetcher->head;
  if (steps > STEPS_PER_ADVANCE) steps = STEPS_PER_ADVANCE;
  for (; steps > 0; steps--) fetch_linked(prefetcher, tree, prefetcher->ring[prefetcher->head++ % GROUP_WRITES]);
  for (int i = 0; i < WRITES_PER_ADVANCE && prefetcher->next < prefetcher->end; i++) {
    fetch_placed(prefetcher, tree, prefetcher->next++);
  }
  return prefetcher->head != prefetcher->tail;
}
