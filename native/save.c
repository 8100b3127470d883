// The entries are those of src/snapshot/entries.ts; the byte-identity tests hold the two together.
#include "save.h"

enum { LEAF_TAG = 0x01, INNER_TAG = 0x10, INTERNAL = 0, EXTERNAL = 1, MAX_ENTRY_BYTES = 96 };

// A depth-first walk waits for each miss in turn, so subtrees of this height are first fetched breadth first.
enum { FETCHED_LEVELS = 8, MAX_FETCHED_SLOTS = 8 << FETCHED_LEVELS };

static void set_place(Slot slot, uint64_t place) {
  *place_of(slot) = place;
  *stamp_of(slot) &= ~(uint64_t)STAMP_UNSAVED;
}

static void fetch_unsaved(const Tree *tree, Cursor top) {
  uint64_t first = top.position, count = 1;
  unsigned depth = top.depth;
  for (; depth < top.bucket_depth; depth++, first *= 2, count *= 2) {
    const uint8_t *level = (const uint8_t *)placed_node(tree, depth, first);
    for (size_t offset = 0; offset < count * sizeof(Node); offset += 64) PREFETCH(level + offset);
  }
  Slot slots[MAX_FETCHED_SLOTS + 2];
  size_t end = 0;
  for (uint64_t position = first; position < first + count; position++) {
    slots[end] = placed_slot(tree, depth, position);
    end += (*stamp_of(slots[end]) & STAMP_UNSAVED) != 0;
  }
  const Slab *slabs[2] = {&tree->leaves, &tree->nodes};
  for (size_t start = 0, stop = end; start < stop; start = stop, stop = end) {
    const Node *nodes[MAX_FETCHED_SLOTS + 2];
    size_t node_count = 0;
    for (size_t i = start; i < stop; i++) {
      size_t is_inner = !(*stamp_of(slots[i]) & STAMP_LEAF);
      const uint8_t *below = slab_at(slabs[is_inner], *child_of(slots[i]));
      PREFETCH(below), PREFETCH(below + 63), PREFETCH(below + slabs[is_inner]->stride - 1);
      nodes[node_count] = (const Node *)below;
      node_count += is_inner;
    }
    for (size_t i = 0; i < 2 * node_count && end < MAX_FETCHED_SLOTS; i++) {
      slots[end] = slot_of(nodes[i / 2], i);
      end += (*stamp_of(slots[end]) & STAMP_UNSAVED) != 0;
    }
  }
}

static inline unsigned reference_kind(const Stream *stream, uint64_t place) {
  return place >> 32 == stream->sequence ? INTERNAL : EXTERNAL;
}

static inline uint8_t *write_reference(uint8_t *next, const Stream *stream, uint64_t place) {
  if (reference_kind(stream, place) == INTERNAL) return write_varint(next, stream->length - (uint32_t)place);
  return write_varint(write_varint(next, stream->sequence - (uint32_t)(place >> 32)), (uint32_t)place);
}

// `node` is NULL for a leaf.
static inline bool write_entry(const Tree *tree, Slot slot, const Node *node, Stream *stream) {
  if (stream->capacity - stream->length < MAX_ENTRY_BYTES) return false;
  uint8_t *next = stream->bytes + stream->length;
  uint64_t version = *stamp_of(slot) >> SALT_DEPTH_BITS;
  if (node) {
    *next++ =
        (uint8_t)(INNER_TAG | reference_kind(stream, node->place[0]) << 2 | reference_kind(stream, node->place[1]));
    *next++ = (uint8_t)depth_of(slot);
    memcpy(next, hash_of(slot), HASH_BYTES);
    next = write_varint(next + HASH_BYTES, version);
    next = write_reference(write_reference(next, stream, node->place[0]), stream, node->place[1]);
  } else {
    *next++ = LEAF_TAG;
    memcpy(next, leaf_in(tree, slot), PAIR_BYTES);
    next = write_varint(write_varint(next + PAIR_BYTES, version), *place_of(slot));
  }
  set_place(slot, (uint64_t)stream->sequence << 32 | stream->length);
  stream->length = (uint32_t)(next - stream->bytes);
  return true;
}

static bool save_subtree(const Tree *tree, Cursor at, Stream *stream) {
  if (is_at_leaf(at)) return write_entry(tree, at.slot, NULL, stream);
  int levels_left = at.bucket_depth - at.depth;
  bool starts_fetch = levels_left == FETCHED_LEVELS || (at.depth == PARTITION_BITS && levels_left < FETCHED_LEVELS);
  if (starts_fetch && tree->options.prefetches) fetch_unsaved(tree, at);
  const Node *node = node_below(tree, at);
  if (node->stamp[0] & STAMP_UNSAVED && !save_subtree(tree, step_down(at, node, 0), stream)) return false;
  if (node->stamp[1] & STAMP_UNSAVED && !save_subtree(tree, step_down(at, node, 1), stream)) return false;
  if (!passes_up(node)) return write_entry(tree, at.slot, node, stream);
  set_place(at.slot, node->place[filled_side(node)]);
  return true;
}

bool tree_save(Tree *tree, unsigned partition, Stream *stream) {
  Cursor root = partition_cursor(tree, partition);
  return !(*stamp_of(root.slot) & STAMP_UNSAVED) || save_subtree(tree, root, stream);
}

// Returns the label after the subtree's, or NULL if they do not fit.
static const Label *label_subtree(const Tree *tree, Cursor at, const Label *next, const Label *end) {
  if (!next || next == end) return NULL;
  set_place(at.slot, (uint64_t)next->sequence << 32 | next->offset);
  if (is_at_leaf(at)) return next->descends ? NULL : next + 1;
  const Node *node = node_below(tree, at);
  if (passes_up(node)) return label_subtree(tree, step_down(at, node, filled_side(node)), next, end);
  if (!next->descends) return next + 1;
  next = label_subtree(tree, step_down(at, node, 1), next + 1, end);
  return label_subtree(tree, step_down(at, node, 0), next, end);
}

Status tree_label(Tree *tree, unsigned partition, const Label *labels, size_t count) {
  Cursor root = partition_cursor(tree, partition);
  if (!*stamp_of(root.slot)) return count == 0 ? STATUS_OK : STATUS_MALFORMED;
  return count > 0 && label_subtree(tree, root, labels, labels + count) == labels + count ? STATUS_OK
                                                                                          : STATUS_MALFORMED;
}
