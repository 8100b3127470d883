#include "walk.h"

void walk_start(Walk *walk, const Tree *tree, const Write *writes, size_t count) {
  for (size_t i = 0; i < count; i++) {
    unsigned depth = bucket_depth_of(tree, writes[i].prefix);
    walk->steps[i].slot = placed_slot(tree, depth, writes[i].prefix >> (64 - depth));
    walk->steps[i].write = i;
    walk->lines[i] = (uintptr_t)writes[i].pair;
  }
  walk->writes = writes;
  walk->count = walk->step_count = walk->line_count = walk->wave_starts[1] = count;
  walk->hinted_count = walk->taken_count = walk->hinted_line_count = 0;
  walk->wave_count = 1;
}

ALWAYS_INLINE void take_steps(Walk *walk, const Tree *tree, size_t end) {
  const Write *writes = walk->writes;
  Step *added = walk->steps + walk->step_count;
  uintptr_t *line = walk->lines + walk->line_count;
  for (const Step *step = walk->steps + walk->taken_count; step < walk->steps + end; step++) {
    const Slot slot = step->slot;
    const size_t write = step->write;
    // Whether a slot holds a leaf or a node is a coin toss, so this does not branch on it.
    const uint64_t stamp = *stamp_of(slot);
    const size_t is_inner = (stamp & (STAMP_PRESENT | STAMP_LEAF)) == STAMP_PRESENT;
    const uintptr_t below = slab_address(is_inner ? &tree->nodes : &tree->leaves, *child_of(slot));
    walk->ends[write] = slot, walk->leaves[write] = (Leaf *)below;
    *line = below, line += 1 - is_inner;
    *added = (Step){slot_of((const Node *)below, writes[write].prefix >> (~stamp & 63)), slot, write};
    added += is_inner;
  }
  walk->taken_count = end;
  walk->step_count = (size_t)(added - walk->steps), walk->line_count = (size_t)(line - walk->lines);
}

static inline size_t smaller(size_t a, size_t b) { return a < b ? a : b; }

void walk_advance(Walk *walk, const Tree *tree, Hints *hints, unsigned first, unsigned end) {
  while (walk->taken_count < walk->hinted_count) {
    size_t wave_end = walk->wave_starts[walk->wave_count];
    take_steps(walk, tree, smaller(walk->hinted_count, wave_end));
    if (walk->taken_count == wave_end && walk->step_count > wave_end)
      walk->wave_starts[++walk->wave_count] = walk->step_count;
  }
  const Step *steps = walk->steps + walk->hinted_count;
  size_t count = smaller(end - first, walk->step_count - walk->hinted_count);
  for (size_t i = 0; i < count; i++) hints->spans[first + i] = steps[i].slot;
  walk->hinted_count += count;
  count = smaller(end, walk->line_count - walk->hinted_line_count);
  memcpy(hints->lines, walk->lines + walk->hinted_line_count, count * sizeof *hints->lines);
  walk->hinted_line_count += count;
}
