// The entries are those of src/snapshot/format/entries.ts; the byte-identity tests hold the two together.
//
// They are stored depth first, but a depth-first walk waits for each cache miss and mispredicts most turns. So a
// subtree is listed breadth first, measured from the bottom up, and then each entry is written straight to its offset.
#include "save.h"

enum {
  LEAF_TAG = 0x01,
  INNER_TAG = 0x10,
  EXTERNAL = 1,
  INNER_HEAD_BYTES = 2 + HASH_BYTES,
  LEAF_HEAD_BYTES = 1 + PAIR_BYTES
};

// Subtrees of this many placed levels are saved one at a time, so that they stay in the cache between the passes.
enum { BATCH_LEVELS = 11 };

// The processor drops prefetches that come in a burst, so each is issued beside other work.
enum { LOOKAHEAD_NODES = 32 };

// The entries of one subtree, its root's last. All zero if it has none.
typedef struct {
  uint32_t start, total_bytes, root_bytes;
} Extent;

enum { TAIL_BYTES = 32 };

typedef struct {
  Slot slot;
  // The node or the leaf in the slot.
  const void *content;
  uint32_t parent;
  // Within its level, from the batch's root on; for placed nodes.
  uint32_t position;
  Extent children[2];
  uint8_t tag, tail_bytes;
  // The numbers after the entry's hashes.
  uint8_t tail[TAIL_BYTES];
} Item;

static_assert(offsetof(Item, tail) >= TAIL_BYTES, "a tail is copied together with the bytes before it");

// Node 0 only stands in as the root's parent.
typedef struct {
  Item *nodes, *leaves;
  uint32_t node_count, leaf_count;
} Batch;

static inline Extent *extent_of(const Batch *batch, const Item *item) {
  return &batch->nodes[item->parent].children[item->slot & 1];
}

static bool reserve(Saver *saver, Batch *batch, size_t count) {
  bool has_room = batch->node_count + count < INT32_MAX &&
                  scratch_reserve(&saver->nodes, batch->node_count + count + 1, sizeof(Item)) &&
                  scratch_reserve(&saver->leaves, batch->leaf_count + count + 1, sizeof(Item));
  batch->nodes = saver->nodes.items, batch->leaves = saver->leaves.items;
  return has_room;
}

// Written to both lists, and counted in the right one if it is unsaved.
ALWAYS_INLINE void list_slot(Batch *batch, Slot slot, uint32_t parent, uint32_t position, uint64_t leaf_flag) {
  uint64_t kind = *stamp_of(slot) & (STAMP_UNSAVED | leaf_flag);
  Item *node = &batch->nodes[batch->node_count], *leaf = &batch->leaves[batch->leaf_count];
  node->slot = leaf->slot = slot, node->parent = leaf->parent = parent, node->position = position;
  batch->node_count += kind == STAMP_UNSAVED;
  batch->leaf_count += kind > STAMP_UNSAVED;
}

static bool list_unsaved(const Tree *tree, Saver *saver, Cursor root, Batch *listed) {
  Batch batch = {.node_count = 1};
  if (!reserve(saver, &batch, 1)) return false;
  const uint32_t lookahead = tree->options.prefetches ? LOOKAHEAD_NODES : 0;
  list_slot(&batch, root.slot, 0, 0, is_placed(root) ? 0 : STAMP_LEAF);
  for (uint32_t first = 1, depth = root.depth;; depth++) {
    uint32_t end = batch.node_count;
    for (Item *item = batch.nodes + first; item < batch.nodes + end; item++) {
      if (depth < root.bucket_depth)
        item->content = placed_node(tree, depth, (root.position << (depth - root.depth)) + item->position);
      else item->content = node_in(tree, item->slot);
      if (item < batch.nodes + first + lookahead) prefetch_node(tree, item->content);
      memset(item->children, 0, sizeof item->children);
    }
    if (first == end) return *listed = batch, true;
    if (!reserve(saver, &batch, 2 * (size_t)(end - first))) return false;
    uint64_t leaf_flag = depth + 1 < root.bucket_depth ? 0 : STAMP_LEAF;
    for (; first < end; first++) {
      if (first + lookahead < end) prefetch_node(tree, batch.nodes[first + lookahead].content);
      const Node *node = batch.nodes[first].content;
      uint32_t position = 2 * batch.nodes[first].position;
      list_slot(&batch, slot_of(node, 0), first, position, leaf_flag);
      list_slot(&batch, slot_of(node, 1), first, position + 1, leaf_flag);
    }
  }
}

// For numbers whose length cannot be predicted. It may write three bytes past its end.
ALWAYS_INLINE uint8_t *write_uneven_varint(uint8_t *target, uint32_t value) {
  if (value >> 28) return write_varint(target, value);
  unsigned more = (value >= 1 << 7) + (value >= 1 << 14) + (value >= 1 << 21);
  uint32_t bytes = value + (value & ~0x7fu) + ((value & ~0x3fffu) << 1) + ((value & ~0x1fffffu) << 2);
  bytes |= 0x808080u >> (24 - 8 * more);
  memcpy(target, &bytes, sizeof bytes);
  return target + 1 + more;
}

// `distance` is how far back the child's entry is if it is in this batch, and `is_listed` whether it is.
ALWAYS_INLINE uint8_t *write_reference(uint8_t *next, Item *item, const Stream *stream, unsigned side, bool is_listed,
                                       uint32_t distance) {
  uint64_t place = ((const Node *)item->content)->place[side];
  uint32_t if_unlisted = (uint32_t)is_listed - 1, back = (stream->sequence - (uint32_t)(place >> 32)) & if_unlisted;
  // A child from an earlier batch of this stream. Its parent is then alone in its own.
  if (!(back | is_listed)) return write_varint(next, stream->length - (uint32_t)place);
  item->tag |= (uint8_t)((EXTERNAL & if_unlisted) << (2 - 2 * side));
  next = write_varint(next, back) - is_listed;
  return write_uneven_varint(next, ((uint32_t)place & if_unlisted) | (distance & ~if_unlisted));
}

// Returns the bytes of all the entries.
static uint64_t measure(const Tree *tree, const Batch *batch, const Stream *stream) {
  uint64_t total_bytes = 0;
  for (Item *item = batch->leaves, *end = item + batch->leaf_count; item < end; item++) {
    uint8_t *next =
        write_varint(write_varint(item->tail, *stamp_of(item->slot) >> SALT_DEPTH_BITS), *place_of(item->slot));
    uint32_t bytes = LEAF_HEAD_BYTES + (item->tail_bytes = (uint8_t)(next - item->tail));
    *extent_of(batch, item) = (Extent){0, bytes, bytes};
    item->content = leaf_in(tree, item->slot);
    prefetch_past(stream->bytes, stream->length + total_bytes);
    total_bytes += bytes;
  }
  uint32_t fetched_leaves = tree->options.prefetches ? 0 : batch->leaf_count;
  for (Item *item = batch->nodes + batch->node_count - 1; item > batch->nodes; item--) {
    if (fetched_leaves < batch->leaf_count) PREFETCH(batch->leaves[fetched_leaves++].content);
    prefetch_past(stream->bytes, stream->length + total_bytes);
    Extent left = item->children[0], right = item->children[1];
    Extent own = {0, left.total_bytes + right.total_bytes, left.root_bytes + right.root_bytes};
    item->tail_bytes = 0;
    if (!passes_up(item->content)) {
      item->tag = INNER_TAG;
      uint8_t *next = write_varint(item->tail, *stamp_of(item->slot) >> SALT_DEPTH_BITS);
      next = write_reference(next, item, stream, 0, left.root_bytes > 0, left.root_bytes + right.total_bytes);
      next = write_reference(next, item, stream, 1, right.root_bytes > 0, right.root_bytes);
      own.root_bytes = INNER_HEAD_BYTES + (item->tail_bytes = (uint8_t)(next - item->tail));
      own.total_bytes += own.root_bytes, total_bytes += own.root_bytes;
    }
    *extent_of(batch, item) = own;
  }
  return total_bytes;
}

// Marks the item as saved, and writes its tail. The copy is of a fixed size and spills backwards, so the head follows.
ALWAYS_INLINE uint8_t *start_entry(const Item *item, Extent extent, uint8_t *bytes, uint64_t sequence) {
  uint32_t end = extent.start + extent.total_bytes, offset = end - extent.root_bytes;
  set_place(item->slot, sequence << 32 | offset);
  if (item->tail_bytes == 0) return NULL;
  memcpy(bytes + end - TAIL_BYTES, (const uint8_t *)item + offsetof(Item, tail) + item->tail_bytes - TAIL_BYTES,
         TAIL_BYTES);
  return bytes + offset;
}

static void write_entries(const Tree *tree, const Batch *batch, const Stream *stream) {
  uint8_t *bytes = stream->bytes;
  const uint64_t sequence = stream->sequence;
  batch->nodes[0].children[0].start = batch->nodes[0].children[1].start = stream->length;
  for (Item *item = batch->nodes + 1, *end = batch->nodes + batch->node_count; item < end; item++) {
    Extent extent = *extent_of(batch, item);
    item->children[0].start = extent.start, item->children[1].start = extent.start + item->children[0].total_bytes;
    uint8_t *entry = start_entry(item, extent, bytes, sequence);
    if (!entry) continue;
    entry[0] = item->tag, entry[1] = (uint8_t)depth_of(item->slot);
    memcpy(entry + 2, hash_of(item->slot), HASH_BYTES);
  }
  for (const Item *item = batch->leaves, *end = item + batch->leaf_count; item < end; item++) {
    if (notes_rows(tree)) {
      if (end - item > LOOKAHEAD_NODES) PREFETCH(cell_in(tree, item[LOOKAHEAD_NODES].slot));
      *(uint64_t *)cell_in(tree, item->slot) = *place_of(item->slot) + 1;
    }
    uint8_t *entry = start_entry(item, *extent_of(batch, item), bytes, sequence);
    entry[0] = LEAF_TAG;
    memcpy(entry + 1, item->content, PAIR_BYTES);
  }
}

static Status save_subtree(Tree *tree, Saver *saver, Cursor at, Stream *stream) {
  if (!(*stamp_of(at.slot) & STAMP_UNSAVED)) return STATUS_OK;
  if (at.bucket_depth - at.depth > BATCH_LEVELS) {
    const Node *node = node_below(tree, at);
    for (unsigned side = 0; side < 2; side++) {
      Status status = save_subtree(tree, saver, step_down(at, node, side), stream);
      if (status != STATUS_OK) return status;
    }
    if (passes_up(node)) return set_place(at.slot, node->place[filled_side(node)]), STATUS_OK;
  }
  Batch batch;
  if (!list_unsaved(tree, saver, at, &batch)) return STATUS_OUT_OF_MEMORY;
  uint64_t total_bytes = measure(tree, &batch, stream);
  if (total_bytes > stream->capacity - stream->length) return STATUS_FULL;
  Lock *lock = &tree->locks[at.position >> (at.depth - PARTITION_BITS)];
  lock_take(lock);
  write_entries(tree, &batch, stream);
  lock_release(lock);
  stream->length += (uint32_t)total_bytes;
  return STATUS_OK;
}

Status tree_save(Tree *tree, Saver *saver, unsigned partition, Stream *stream) {
  return save_subtree(tree, saver, partition_cursor(tree, partition), stream);
}
