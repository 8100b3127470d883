// The entries are those of src/snapshot/format/entries.ts; the byte-identity tests hold the two together.
//
// They are stored depth first, and a depth-first walk would wait for each cache miss. So a scout goes ahead of it, on
// many paths at once, and prefetches.
#include "save.h"

enum { LEAF_TAG = 0x01, INNER_TAG = 0x10, EXTERNAL = 1, MAX_ENTRY_BYTES = 96 };

// The scout opens this many nodes a round, and is this many rounds ahead: about as many as a path has nodes.
enum { SCOUT_WIDTH = 8, SCOUT_LEAD = 24, MAX_SIGHTINGS = 1024 };

// Readers are locked out for a subtree of this many placed levels at a time.
enum { LOCKED_LEVELS = 6 };

// A node on its way into the cache.
typedef struct {
  const Node *node;
  // The placed levels below it, and its position if there are any.
  uint64_t position;
  unsigned placed_levels;
} Sighting;

typedef struct {
  Tree *tree;
  // Indexed by whether a slot holds a leaf.
  const Slab *slabs[2];
  Stream stream;
  unsigned bucket_depth;
  // Nodes that may be saved before the scout's next round.
  size_t credit;
  // A stack, with the leftmost on top.
  size_t sighting_count;
  Sighting sightings[MAX_SIGHTINGS];
} Saver;

// Whether a child is unsaved, and whether it is a leaf, are coin tosses. So it is always pushed and something is always
// prefetched: its parent again, if nothing else.
ALWAYS_INLINE Sighting *sight_child(const Saver *saver, Sighting *top, Sighting parent, unsigned side) {
  const Tree *tree = saver->tree;
  const uint64_t stamp = parent.node->stamp[side];
  const uintptr_t if_unsaved = 0 - (uintptr_t)(stamp / STAMP_UNSAVED & 1), idle = (uintptr_t)parent.node & ~if_unsaved;
  if (parent.placed_levels > 0) {
    uint64_t position = 2 * parent.position + side;
    *top = (Sighting){placed_node(tree, saver->bucket_depth - parent.placed_levels, position), position,
                      parent.placed_levels - 1};
    prefetch_node(tree, (const void *)(((uintptr_t)top->node & if_unsaved) | idle));
    return top + (if_unsaved & 1);
  }
  const uintptr_t if_leaf = 0 - (uintptr_t)(stamp / STAMP_LEAF & 1);
  const uint32_t child = parent.node->child[side];
  const uintptr_t below = (slab_address(saver->slabs[if_leaf & 1], child) & if_unsaved) | idle;
  const uintptr_t if_cell = if_leaf & if_unsaved,
                  second = (slab_address(&tree->cells, child) & if_cell) | ((below + 64) & ~if_cell);
  PREFETCH((const void *)below), PREFETCH((const void *)second);
  PREFETCH((const void *)(below + ((tree->nodes.stride - 1) & ~if_leaf)));
  *top = (Sighting){(const Node *)below, 0, 0};
  return top + (if_unsaved & ~if_leaf & 1);
}

// A round pushes children where it popped their parents. Only keys ground to share a prefix can fill the stack, and the
// scout then stands still.
static void scout(Saver *saver) {
  Sighting opened[SCOUT_WIDTH];
  size_t count = saver->sighting_count < SCOUT_WIDTH ? saver->sighting_count : SCOUT_WIDTH;
  if (saver->sighting_count + SCOUT_WIDTH >= MAX_SIGHTINGS) count = 0;
  Sighting *top = saver->sightings + saver->sighting_count - count;
  for (size_t i = 0; i < count; i++) opened[i] = top[i];
  for (size_t i = 0; i < count; i++) top = sight_child(saver, sight_child(saver, top, opened[i], 1), opened[i], 0);
  saver->sighting_count = (size_t)(top - saver->sightings);
  saver->credit = SCOUT_WIDTH;
}

// For numbers whose length cannot be predicted. It may write three bytes past its end.
ALWAYS_INLINE uint8_t *write_uneven_varint(uint8_t *target, uint32_t value) {
  if (value >> 28) return write_varint(target, value);
  unsigned more = (63 - leading_zeros(value | 1)) * 37 >> 8;
  uint32_t bytes = value + (value & ~0x7fu) + ((value & ~0x3fffu) << 1) + ((value & ~0x1fffffu) << 2);
  bytes |= 0x808080u >> (24 - 8 * more);
  memcpy(target, &bytes, sizeof bytes);
  return target + 1 + more;
}

// A child in this stream is named by its distance, and one in an earlier snapshot by how far back that is and its
// offset.
ALWAYS_INLINE uint8_t *write_reference(uint8_t *next, const Stream *stream, uint64_t place, unsigned *flags) {
  const uint32_t back = stream->sequence - (uint32_t)(place >> 32), offset = (uint32_t)place, is_external = back != 0;
  const uint32_t if_here = is_external - 1;
  *flags = (*flags << 2) | is_external * EXTERNAL;
  next = write_varint(next, back) - 1 + is_external;
  return write_uneven_varint(next, offset + ((stream->length - 2 * offset) & if_here));
}

// `before` is a copy of the stream, which the entry's bytes cannot alias.
ALWAYS_INLINE void end_entry(Stream *stream, Slot slot, const Stream *before, const uint8_t *end) {
  set_place(slot, (uint64_t)before->sequence << 32 | before->length);
  stream->length = (uint32_t)(end - before->bytes);
}

ALWAYS_INLINE bool save_leaf(Saver *saver, Slot slot) {
  const Tree *tree = saver->tree;
  const Stream stream = saver->stream;
  if (stream.capacity - stream.length < MAX_ENTRY_BYTES) return false;
  const uint64_t row = *place_of(slot), version = *stamp_of(slot) >> SALT_DEPTH_BITS;
  if (notes_rows(tree)) note_row(tree, slot);
  uint8_t *entry = stream.bytes + stream.length;
  memcpy(entry + 1, leaf_in(tree, slot), PAIR_BYTES);
  entry[0] = LEAF_TAG;
  uint8_t *next = write_varint(entry + 1 + PAIR_BYTES, version);
  end_entry(&saver->stream, slot, &stream,
            row >> 28 ? write_varint(next, row) : write_uneven_varint(next, (uint32_t)row));
  return true;
}

ALWAYS_INLINE bool save_fork(Saver *saver, Slot slot, const Node *node) {
  const Stream stream = saver->stream;
  if (stream.capacity - stream.length < MAX_ENTRY_BYTES) return false;
  const uint64_t stamp = *stamp_of(slot), left = node->place[0], right = node->place[1];
  uint8_t *entry = stream.bytes + stream.length;
  unsigned flags = 0;
  memcpy(entry + 2, hash_of(slot), HASH_BYTES);
  uint8_t *next = write_varint(entry + 2 + HASH_BYTES, stamp >> SALT_DEPTH_BITS);
  next = write_reference(write_reference(next, &stream, left, &flags), &stream, right, &flags);
  entry[0] = (uint8_t)(INNER_TAG | flags), entry[1] = (uint8_t)(stamp & STAMP_DEPTH);
  end_entry(&saver->stream, slot, &stream, next);
  return true;
}

static bool save_linked(Saver *saver, Slot slot);

// These return false when the stream is full. What they have saved by then stays saved.
ALWAYS_INLINE bool save_slot(Saver *saver, Slot slot) {
  const uint64_t stamp = *stamp_of(slot);
  return !(stamp & STAMP_UNSAVED) || (stamp & STAMP_LEAF ? save_leaf(saver, slot) : save_linked(saver, slot));
}

static bool save_linked(Saver *saver, Slot slot) {
  if (--saver->credit == 0) scout(saver);
  const Node *node = node_in(saver->tree, slot);
  return save_slot(saver, slot_of(node, 0)) && save_slot(saver, slot_of(node, 1)) && save_fork(saver, slot, node);
}

static bool save_placed(Saver *saver, Slot slot, unsigned depth, uint64_t position, bool is_locked) {
  if (!(*stamp_of(slot) & STAMP_UNSAVED)) return true;
  if (!is_locked && depth + LOCKED_LEVELS >= saver->bucket_depth) {
    Lock *lock = &saver->tree->locks[position >> (depth - PARTITION_BITS)];
    lock_take(lock);
    bool fits = depth == saver->bucket_depth ? save_slot(saver, slot) : save_placed(saver, slot, depth, position, true);
    lock_release(lock);
    return fits;
  }
  if (--saver->credit == 0) scout(saver);
  const Node *node = placed_node(saver->tree, depth, position);
  if (depth + 1 == saver->bucket_depth) {
    if (!save_slot(saver, slot_of(node, 0)) || !save_slot(saver, slot_of(node, 1))) return false;
  } else {
    if (!save_placed(saver, slot_of(node, 0), depth + 1, 2 * position, is_locked)) return false;
    if (!save_placed(saver, slot_of(node, 1), depth + 1, 2 * position + 1, is_locked)) return false;
  }
  if (passes_up(node)) return set_place(slot, node->place[filled_side(node)]), true;
  return save_fork(saver, slot, node);
}

Status tree_save(Tree *tree, unsigned partition, Stream *stream) {
  const Cursor root = partition_cursor(tree, partition);
  Saver saver;
  saver.slabs[0] = &tree->nodes, saver.slabs[1] = &tree->leaves;
  saver.tree = tree, saver.stream = *stream, saver.bucket_depth = root.bucket_depth, saver.credit = SCOUT_WIDTH;
  saver.sighting_count = tree->options.prefetches && is_placed(root) && *stamp_of(root.slot) & STAMP_UNSAVED;
  if (saver.sighting_count)
    saver.sightings[0] = (Sighting){node_below(tree, root), partition, root.bucket_depth - PARTITION_BITS - 1u};
  for (int round = 0; round < SCOUT_LEAD && saver.sighting_count > 0; round++) scout(&saver);
  bool fits = save_placed(&saver, root.slot, PARTITION_BITS, partition, false);
  *stream = saver.stream;
  return fits ? STATUS_OK : STATUS_FULL;
}
