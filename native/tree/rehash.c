// Hashes what an edit left stale, bottom up, in waves of nodes that do not depend on each other.
#include "rehash.h"

typedef struct {
  size_t leaves, nodes;
} DirtyCounts;

// Whether a slot is dirty is a coin toss, so it is written to both lists and only counted in the right one.
ALWAYS_INLINE void list_slot(Updater *updater, DirtyCounts *counts, Slot slot) {
  uint64_t kind = *stamp_of(slot) & (STAMP_DIRTY | STAMP_LEAF);
  updater->dirty_leaves[counts->leaves].slot = updater->dirty_nodes[counts->nodes].slot = slot;
  counts->leaves += kind == (STAMP_DIRTY | STAMP_LEAF);
  counts->nodes += kind == STAMP_DIRTY;
}

void list_dirty(Updater *updater, const Slot *buckets, size_t count) {
  const Tree *tree = updater->tree;
  DirtyCounts counts = {0, 0};
  for (size_t i = 0; i < count; i++) list_slot(updater, &counts, buckets[i]);
  size_t wave = 0;
  for (size_t start = 0; (updater->wave_starts[wave] = start) < counts.nodes; wave++) {
    Dirty *first = updater->dirty_nodes + start, *end = updater->dirty_nodes + (start = counts.nodes);
    // In two passes, so that no load waits to learn where an earlier store goes.
    for (Dirty *dirty = first; dirty < end; dirty++) {
      dirty->content = node_in(tree, dirty->slot);
      prefetch_past(dirty->content, offsetof(Node, child));
    }
    for (Dirty *dirty = first; dirty < end; dirty++) {
      list_slot(updater, &counts, slot_of(dirty->content, 0)), list_slot(updater, &counts, slot_of(dirty->content, 1));
    }
  }
  updater->dirty_leaf_count = counts.leaves, updater->wave_count = wave;
}

// Hashes `lane_count` lanes, and meanwhile prefetches as much as `hint_count` lanes can: first what this group still
// needs, then the next group's paths.
static void flush_with_hints(Updater *updater, unsigned lane_count, unsigned hint_count) {
  Hints unused, *hints = updater->tree->options.prefetches ? &updater->hasher->lanes.hints : &unused;
  size_t count = updater->ancestor_count - updater->hinted_count;
  if (count > hint_count) count = hint_count;
  if (count > 0)
    memcpy(hints->spans, (uintptr_t *)updater->ancestors.items + updater->hinted_count, count * sizeof(uintptr_t));
  updater->hinted_count += count;
  walk_advance(next_walk(updater), updater->tree, hints, (unsigned)count, hint_count);
  // A hint may be a slot, which is a byte past its node.
  hints->span_reach = updater->tree->nodes.stride - 2;
  updater->hasher->hint_count = hints == &unused ? 0 : hint_count;
  hasher_flush(updater->hasher, lane_count);
}

// Returns how many lanes are then in use.
static unsigned flush(Updater *updater, unsigned lane_count) {
  if (lane_count > 0) flush_with_hints(updater, lane_count, (lane_count + 7) & ~7u);
  return 0;
}

void finish_walk(Updater *updater) {
  while (!walk_is_done(next_walk(updater))) flush_with_hints(updater, 0, LANE_COUNT);
}

static inline uint64_t salt_of(const Node *node, unsigned depth) {
  return ((node->stamp[0] > node->stamp[1] ? node->stamp[0] : node->stamp[1]) & STAMP_VERSION) | depth;
}

ALWAYS_INLINE void set_leaf_lane(Hasher *hasher, unsigned lane, Slot slot, const Leaf *leaf) {
  hasher_set_lane(hasher, lane, (const uint8_t *)leaf, *stamp_of(slot) | LEAF_DEPTH, hash_of(slot));
}

static void rehash_leaves(Updater *updater) {
  const Walk *walk = edited_walk(updater);
  Hasher *hasher = updater->hasher;
  unsigned lane = 0;
  for (size_t i = 0, count = walk->count; i < count; i++) {
    set_leaf_lane(hasher, lane, walk->ends[i], walk->leaves[i]);
    if ((lane += updater->keeps_path[i]) == LANE_COUNT) lane = flush(updater, lane);
  }
  for (size_t i = 0, count = updater->dirty_leaf_count; i < count; i++) {
    Slot slot = updater->dirty_leaves[i].slot;
    store_word(stamp_of(slot), *stamp_of(slot) & ~(uint64_t)STAMP_DIRTY);
    set_leaf_lane(hasher, lane, slot, leaf_in(updater->tree, slot));
    if (++lane == LANE_COUNT) lane = flush(updater, lane);
  }
  flush(updater, lane);
}

// Lists the nodes that the kept paths pass at this distance from their buckets, each once.
static size_t list_passed(Updater *updater, size_t wave, Dirty *passed) {
  const Walk *walk = edited_walk(updater);
  if (wave + 1 >= walk->wave_count) return 0;
  size_t count = 0;
  Slot previous = 0;
  for (const Step *step = walk->steps + walk->wave_starts[wave + 1], *end = walk->steps + walk->wave_starts[wave + 2];
       step < end; step++) {
    passed[count] = (Dirty){step->above, holder_of(step->slot)};
    count += updater->keeps_path[step->write] & (step->above != previous);
    previous = step->above;
  }
  return count;
}

// Returns how many lanes are in use afterwards.
static unsigned rehash_nodes(Updater *updater, const Dirty *dirty, size_t count, unsigned lane) {
  Hasher *hasher = updater->hasher;
  for (const Dirty *end = dirty + count; dirty < end; dirty++) {
    const Slot slot = dirty->slot;
    const Node *node = dirty->content;
    uint64_t salt = salt_of(node, depth_of(slot));
    store_word(stamp_of(slot), salt | STAMP_PRESENT | STAMP_UNSAVED);
    hasher_set_lane(hasher, lane, node->hash[0], salt, hash_of(slot));
    if (++lane == LANE_COUNT) lane = flush(updater, lane);
  }
  return lane;
}

static void rehash_buckets(Updater *updater) {
  rehash_leaves(updater);
  const size_t *starts = updater->wave_starts, walked = edited_walk(updater)->wave_count - 1;
  for (size_t wave = walked > updater->wave_count ? walked : updater->wave_count; wave-- > 0;) {
    Dirty passed[GROUP_WRITES + 1];
    unsigned lane = rehash_nodes(updater, passed, list_passed(updater, wave, passed), 0);
    if (wave < updater->wave_count)
      lane = rehash_nodes(updater, updater->dirty_nodes + starts[wave], starts[wave + 1] - starts[wave], lane);
    flush(updater, lane);
  }
  updater->has_stale_buckets = false;
}

// Lists the parents of a level's stale nodes as stale too, and for prefetching.
static bool list_parents(Updater *updater, unsigned depth) {
  StaleList *stale = &updater->stale[depth], *above = stale - 1;
  const size_t count = stale->count, known_count = above->count, stride = updater->tree->nodes.stride;
  if (!reserve_stale(above, count) ||
      !scratch_reserve(&updater->ancestors, updater->ancestor_count + count, sizeof(uintptr_t)))
    return false;
  const uint64_t *positions = stale->positions.items, *parents = (uint64_t *)above->positions.items + known_count;
  StaleWriter writer = open_stale(above);
  for (size_t i = 0; i < count; i++) add_stale(&writer, positions[i] >> 1);
  close_stale(above, writer);
  uintptr_t *hints = (uintptr_t *)updater->ancestors.items + updater->ancestor_count;
  const uintptr_t origin = updater->tree->level_origin[depth - 1];
  updater->ancestor_count += above->count - known_count;
  for (; parents < writer.next; parents++) *hints++ = origin + (uintptr_t)*parents * stride;
  return true;
}

static void rehash_level(Updater *updater, unsigned depth) {
  const Tree *tree = updater->tree;
  Hasher *hasher = updater->hasher;
  StaleList *stale = &updater->stale[depth];
  uint64_t *positions = stale->positions.items, *passing = positions;
  const uintptr_t origin = tree->level_origin[depth], parent_origin = tree->level_origin[depth - 1];
  const size_t stride = tree->nodes.stride;
  unsigned lane = 0;
  for (const uint64_t *next = positions, *end = next + stale->count; next < end; next++) {
    const uint64_t position = *next;
    const Node *node = (const Node *)(origin + (uintptr_t)position * stride);
    Node *parent = (Node *)(parent_origin + (uintptr_t)(position >> 1) * stride);
    // Each is treated as a fork, to spare a branch; those that are not are listed, and put right below.
    const uint64_t salt = salt_of(node, depth);
    const unsigned is_fork = (node->stamp[0] & node->stamp[1] & STAMP_PRESENT) / STAMP_PRESENT;
    parent->stamp[position & 1] = salt | STAMP_PRESENT | STAMP_UNSAVED;
    hasher_set_lane(hasher, lane, node->hash[0], salt, parent->hash[position & 1]);
    *passing = position, passing += 1 - is_fork;
    if ((lane += is_fork) == LANE_COUNT) lane = flush(updater, lane);
  }
  for (; positions < passing; positions++) {
    const Node *node = placed_node(tree, depth, *positions);
    copy_slot(tree, placed_slot(tree, depth, *positions), slot_of(node, filled_side(node)));
  }
  flush(updater, lane);
  stale->count = 0;
}

Status rehash(Updater *updater, unsigned top_depth) {
  updater->ancestor_count = updater->hinted_count = 0;
  for (unsigned depth = MAX_BUCKET_DEPTH - 1; depth >= top_depth; depth--) {
    if (updater->stale[depth].count > 0 && !list_parents(updater, depth)) return STATUS_OUT_OF_MEMORY;
  }
  if (updater->has_stale_buckets) rehash_buckets(updater);
  for (unsigned depth = MAX_BUCKET_DEPTH - 1; depth >= top_depth; depth--) {
    if (updater->stale[depth].count > 0) rehash_level(updater, depth);
  }
  // That level only holds the partitions' roots.
  updater->stale[PARTITION_BITS - 1].count = 0;
  return STATUS_OK;
}
