#include "walk.h"

enum { HINTS_PER_NODE = 3 };

void walk_start(Walk *walk, const Write *writes, size_t count) {
  walk->writes = writes, walk->count = count;
  walk->started_count = walk->step_count = walk->taken_count = 0;
}

// Adds each cache line of a node or a leaf once, without a branch.
ALWAYS_INLINE const void **add_hints(const void **hints, uintptr_t start, size_t size) {
  hints[0] = (const void *)start, hints[1] = (const void *)(start + 64), hints[2] = (const void *)(start + 128);
  return hints + ((start & 63) + size + 63) / 64;
}

ALWAYS_INLINE const void **take_steps(Walk *walk, const Tree *tree, const void **hints, const void **limit) {
  const Slab *slabs[2] = {&tree->leaves, &tree->nodes};
  const Write *writes = walk->writes;
  size_t next = walk->taken_count, added = walk->step_count;
  for (size_t end = added; next < end && hints <= limit; next++) {
    Step step = walk->steps[next];
    uint64_t stamp = *stamp_of(step.slot);
    walk->ends[step.write] = step.slot;
    if (!stamp) continue;
    // Whether a slot holds a leaf or a node is a coin toss, so this does not branch on it.
    size_t is_inner = !(stamp & STAMP_LEAF);
    const uint8_t *below = slab_at(slabs[is_inner], *child_of(step.slot));
    hints = add_hints(hints, (uintptr_t)below, slabs[is_inner]->stride);
    walk->steps[added] = (Step){slot_of((const Node *)below, writes[step.write].prefix >> (~stamp & 63)), step.write};
    added += is_inner;
  }
  walk->taken_count = next, walk->step_count = added;
  return hints;
}

// The placed part of a path is known at once. What it shares with the path before is on its way already.
ALWAYS_INLINE const void **start_paths(Walk *walk, const Tree *tree, const void **hints, const void **limit) {
  const size_t stride = tree->nodes.stride;
  size_t next = walk->started_count, added = walk->step_count;
  uint64_t previous = next > 0 ? walk->writes[next - 1].prefix : ~walk->writes[0].prefix;
  for (; next < walk->count && hints < limit; next++) {
    uint64_t prefix = walk->writes[next].prefix;
    unsigned depth = bucket_depth_of(tree, prefix), shared = leading_zeros((prefix ^ previous) | 1);
    if (shared < PARTITION_BITS) shared = PARTITION_BITS - 1;
    previous = prefix;
    *hints++ = walk->writes[next].pair;
    walk->steps[added++] = (Step){placed_slot(tree, depth, prefix >> (64 - depth)), next};
    while (--depth > shared) {
      const Node *node = placed_node(tree, depth, prefix >> (64 - depth));
      if (hints <= limit) hints = add_hints(hints, (uintptr_t)node, stride);
      else if (tree->options.prefetches) prefetch_node(tree, node);
    }
  }
  walk->started_count = next, walk->step_count = added;
  return hints;
}

bool walk_advance(Walk *walk, const Tree *tree, Hasher *hasher) {
  if (walk->started_count == walk->count && walk->taken_count == walk->step_count) return false;
  const void *unused[HINT_COUNT], **first = tree->options.prefetches ? hasher->lanes.hints : unused;
  const void **limit = first + HINT_COUNT - HINTS_PER_NODE;
  const void **end = start_paths(walk, tree, take_steps(walk, tree, first, limit), limit);
  hasher->hint_count = tree->options.prefetches ? (unsigned)(end - first) : 0;
  return true;
}
