#include "shortcuts.h"

enum { LINE_ENTRIES = 12 };

// A tag is the last byte of a key hash, and occurs once in a line.
typedef struct {
  uint8_t tags[LINE_ENTRIES];
  uint32_t count;
  uint32_t leaves[LINE_ENTRIES];
} Line;

static_assert(sizeof(Line) == 64, "a line of shortcuts is one cache line");

static inline const uint8_t *key_hash_of(const Tree *tree, uint64_t leaf) {
  return ((const Leaf *)slab_at(&tree->leaves, (uint32_t)leaf))->key_hash;
}

static inline Line *line_at(const Tree *tree, unsigned depth, uint64_t position) {
  uint64_t first = (uint64_t)tree->options.first_partition << (depth - PARTITION_BITS);
  return (Line *)tree->shortcut_levels[depth].region.bytes + (position - first);
}

// NULL while the partition is a single bucket.
static inline Line *line_for(const Tree *tree, uint64_t prefix) {
  unsigned depth = tree->shortcut_depth[prefix >> (64 - PARTITION_BITS)];
  return depth ? line_at(tree, depth, prefix >> (64 - depth)) : NULL;
}

// The line's count or more, if the tag is not there. Where it is would be a mispredicted branch.
static inline unsigned entry_of(const Line *line, const uint8_t *key_hash) {
  unsigned entry = LINE_ENTRIES;
  UNROLL for (unsigned i = LINE_ENTRIES; i-- > 0;) entry = line->tags[i] == key_hash[HASH_BYTES - 1] ? i : entry;
  return entry;
}

static inline void add_to_line(Line *line, const uint8_t *key_hash, uint32_t leaf) {
  if (line->count == LINE_ENTRIES || entry_of(line, key_hash) < line->count) return;
  line->tags[line->count] = key_hash[HASH_BYTES - 1];
  line->leaves[line->count++] = leaf;
}

void shortcuts_follow(const Lookup *lookups, size_t count, Target *targets) {
  const Line *lines[MAX_LOOKUPS];
  for (size_t i = 0; i < count; i++)
    PREFETCH(lines[i] = lookups[i].tree ? line_for(lookups[i].tree, lookups[i].prefix) : NULL);
  for (size_t i = 0; i < count; i++) {
    unsigned entry = lines[i] ? entry_of(lines[i], lookups[i].key_hash) : 0;
    targets[i] = (Target){NO_LEAF, lines[i] && entry < lines[i]->count};
    if (targets[i].has_shortcut) prefetch_leaf(lookups[i].tree, (uint32_t)(targets[i].leaf = lines[i]->leaves[entry]));
  }
  Lookup walked[MAX_LOOKUPS];
  size_t walked_count = 0;
  for (size_t i = 0; i < count; i++) {
    Target *target = &targets[i];
    target->has_shortcut = target->has_shortcut &&
                           memcmp(key_hash_of(lookups[i].tree, target->leaf), lookups[i].key_hash, HASH_BYTES) == 0;
    if (!target->has_shortcut) walked[walked_count++] = lookups[i];
  }
  if (walked_count == 0) return;
  lookups_run(walked, walked_count);
  for (size_t i = 0, next = 0; i < count; i++) {
    if (targets[i].has_shortcut) continue;
    Slot slot = walked[next++].slot;
    targets[i].leaf = slot ? *child_of(slot) : NO_LEAF;
  }
}

void shortcuts_add(Tree *tree, uint32_t leaf) {
  const uint8_t *key_hash = key_hash_of(tree, leaf);
  Line *line = line_for(tree, prefix_of(key_hash));
  if (line) add_to_line(line, key_hash, leaf);
}

void shortcuts_remove(Tree *tree, uint32_t leaf) {
  const uint8_t *key_hash = key_hash_of(tree, leaf);
  Line *line = line_for(tree, prefix_of(key_hash));
  unsigned entry = line ? entry_of(line, key_hash) : 0;
  if (!line || entry >= line->count || line->leaves[entry] != leaf) return;
  line->tags[entry] = line->tags[--line->count];
  line->leaves[entry] = line->leaves[line->count];
}

static void copy_lines(Tree *tree, unsigned partition, unsigned from_depth, unsigned to_depth) {
  const Line *line = line_at(tree, from_depth, (uint64_t)partition << (from_depth - PARTITION_BITS));
  for (const Line *end = line + ((size_t)1 << (from_depth - PARTITION_BITS)); line < end; line++) {
    for (unsigned i = 0; line + 2 < end && i < line[2].count; i++) PREFETCH(key_hash_of(tree, line[2].leaves[i]));
    for (unsigned i = 0; i < line->count; i++) {
      const uint8_t *key_hash = key_hash_of(tree, line->leaves[i]);
      add_to_line(line_at(tree, to_depth, prefix_of(key_hash) >> (64 - to_depth)), key_hash, line->leaves[i]);
    }
  }
}

void shortcuts_spread(Tree *tree, unsigned partition) {
  const unsigned old_depth = tree->shortcut_depth[partition], depth = tree->bucket_depth[partition] - 1u;
  if (depth < PARTITION_BITS || depth == old_depth) return;
  ShortcutLevel *level = &tree->shortcut_levels[depth], *old = &tree->shortcut_levels[old_depth];
  const uint64_t bytes = (uint64_t)sizeof(Line) << (depth - PARTITION_BITS);
  const uint64_t level_bytes = bytes * (tree->options.end_partition - tree->options.first_partition);
  if (tree_bytes(tree) + bytes > tree->options.max_bytes) return;
  if (!level->region.bytes && !region_map(&level->region, level_bytes, tree->options.pages)) return;
  if (old_depth) copy_lines(tree, partition, old_depth, depth);
  lock_take(&tree->locks[partition]);
  tree->shortcut_depth[partition] = (uint8_t)depth;
  lock_release(&tree->locks[partition]);
  level->partition_count++, level->used_bytes += bytes, tree->placed_bytes += bytes;
  if (!old_depth || --old->partition_count > 0) return;
  tree->placed_bytes -= old->used_bytes, old->used_bytes = 0;
  region_unmap(&old->region);
}
