// One shard's part of the tree: a run of partitions.
//
// The upper levels of a partition are placed breadth first, so the address of each node on a path follows from the key.
// A placed position with an empty side passes the other side up. Below `bucket_depth` hang the buckets: small linked
// subtrees in the two slabs. A partition gains a placed level whenever its buckets pass four or five keys.
#ifndef ALDBARAN_TREE_H
#define ALDBARAN_TREE_H

#include "heap.h"
#include "lock.h"

// A stamp is a subtree's version above SALT_DEPTH_BITS, these flags, and an inner node's depth. Zero is "empty".
enum {
  STAMP_DEPTH = 0xff,
  STAMP_PRESENT = 0x100,
  STAMP_LEAF = 0x200,
  STAMP_UNSAVED = 0x400, // changed since the last snapshot
  STAMP_DIRTY = 0x800,   // changed since it was hashed
};
#define STAMP_VERSION (~(uint64_t)LEAF_DEPTH)

// A node holds all about its two children, so hashing it or saving it never touches a sibling.
typedef struct {
  uint8_t hash[2][HASH_BYTES];
  uint64_t stamp[2];
  uint32_t child[2];
  // Allocated only with history: the snapshot's sequence above the stream offset, or an unsaved leaf's journal offset.
  uint64_t place[2];
} Node;

typedef struct {
  uint8_t key_hash[HASH_BYTES];
  uint8_t value_hash[HASH_BYTES];
} Leaf;

static_assert(offsetof(Node, place) == 88 && sizeof(Node) == 104, "strides must be multiples of 8");
static_assert(sizeof(Leaf) == PAIR_BYTES, "a leaf is one cache line and one hash block");

// One side of a node: its address, with the side in the low bit.
typedef uintptr_t Slot;

enum { MAX_BUCKET_DEPTH = 40 };

typedef struct {
  unsigned first_partition, end_partition;
  bool keeps_history;
  PageKind pages;
  bool prefetches;
  uint64_t max_bytes;
  bool keeps_values;
} TreeOptions;

// The values that undoable commits replaced, from `first` to `end`. More are taken while `end` is below `open_until`.
typedef struct {
  Scratch entries;
  size_t first, end, open_until;
} ReplacedLog;

// The shortcuts of the partitions that have them at one depth. It is unmapped when the last has moved on.
typedef struct {
  Region region;
  unsigned partition_count;
  uint64_t used_bytes;
} ShortcutLevel;

typedef struct {
  TreeOptions options;
  uint64_t placed_bytes;
  // Where prefix 0 of each level would be. Level PARTITION_BITS - 1 only holds the partitions' roots.
  uintptr_t level_origin[MAX_BUCKET_DEPTH];
  Region levels[MAX_BUCKET_DEPTH];
  uint8_t bucket_depth[PARTITION_COUNT];
  uint64_t key_count[PARTITION_COUNT];
  Slab nodes, leaves;
  // One for each leaf, at its index: a Value, or with history alone a saved leaf's journal offset.
  Slab cells;
  Heap heap;
  ReplacedLog replaced_values;
  // See shortcuts.h. Depth zero stands for none.
  ShortcutLevel shortcut_levels[MAX_BUCKET_DEPTH];
  uint8_t shortcut_depth[PARTITION_COUNT];
  // See lookup.h.
  Lock locks[PARTITION_COUNT];
} Tree;

Tree *tree_create(const TreeOptions *options);
void tree_destroy(Tree *tree);
uint64_t tree_bytes(const Tree *tree);
uint64_t tree_key_count(const Tree *tree);

// Makes room for `count` more keys.
bool tree_reserve(Tree *tree, size_t count);

// Places more levels, as suits a partition of `key_count` keys. Where memory is short, it stays as it is.
void tree_deepen(Tree *tree, unsigned partition, uint64_t key_count);

static inline Slot slot_of(const Node *node, uint64_t side) { return (uintptr_t)node | (side & 1); }
static inline Node *holder_of(Slot slot) { return (Node *)(slot & ~(uintptr_t)1); }
static inline uint64_t *stamp_of(Slot slot) { return &holder_of(slot)->stamp[slot & 1]; }
static inline uint32_t *child_of(Slot slot) { return &holder_of(slot)->child[slot & 1]; }
static inline uint8_t *hash_of(Slot slot) { return holder_of(slot)->hash[slot & 1]; }
static inline uint64_t *place_of(Slot slot) { return &holder_of(slot)->place[slot & 1]; }
static inline unsigned depth_of(Slot slot) { return *stamp_of(slot) & STAMP_DEPTH; }
static inline Node *node_in(const Tree *tree, Slot slot) { return (Node *)slab_at(&tree->nodes, *child_of(slot)); }
static inline Leaf *leaf_in(const Tree *tree, Slot slot) { return (Leaf *)slab_at(&tree->leaves, *child_of(slot)); }
static inline void *cell_in(const Tree *tree, Slot slot) { return slab_at(&tree->cells, *child_of(slot)); }
static inline bool notes_rows(const Tree *tree) { return tree->options.keeps_history && !tree->options.keeps_values; }

// `position` is the first `depth` bits of a key hash.
static inline Node *placed_node(const Tree *tree, unsigned depth, uint64_t position) {
  return (Node *)(tree->level_origin[depth] + (uintptr_t)position * tree->nodes.stride);
}

static inline Slot placed_slot(const Tree *tree, unsigned depth, uint64_t position) {
  return slot_of(placed_node(tree, depth - 1, position >> 1), position);
}

static inline unsigned bucket_depth_of(const Tree *tree, uint64_t prefix) {
  return tree->bucket_depth[prefix >> (64 - PARTITION_BITS)];
}

static inline void prefetch_node(const Tree *tree, const void *node) {
  PREFETCH(node), PREFETCH((const uint8_t *)node + 64), PREFETCH((const uint8_t *)node + tree->nodes.stride - 1);
}

ALWAYS_INLINE void prefetch_leaf(const Tree *tree, uint32_t leaf) {
  PREFETCH(slab_at(&tree->leaves, leaf));
  if (!tree->cells.stride) return;
  PREFETCH(slab_at(&tree->cells, leaf)), prefetch_past(slab_at(&tree->cells, leaf), tree->cells.stride - 1);
}

static inline void copy_slot(const Tree *tree, Slot target, Slot source) {
  memcpy(hash_of(target), hash_of(source), HASH_BYTES);
  *stamp_of(target) = *stamp_of(source);
  *child_of(target) = *child_of(source);
  if (tree->options.keeps_history) *place_of(target) = *place_of(source);
}

// A slot, and enough of where it is to go down through placed and linked nodes alike.
typedef struct {
  Slot slot;
  uint64_t position;
  uint16_t depth, bucket_depth;
} Cursor;

static inline Cursor partition_cursor(const Tree *tree, unsigned partition) {
  Cursor cursor = {placed_slot(tree, PARTITION_BITS, partition), partition, PARTITION_BITS,
                   tree->bucket_depth[partition]};
  return cursor;
}

static inline bool is_placed(Cursor at) { return at.depth < at.bucket_depth; }
static inline bool is_at_leaf(Cursor at) { return !is_placed(at) && *stamp_of(at.slot) & STAMP_LEAF; }

static inline Node *node_below(const Tree *tree, Cursor at) {
  return is_placed(at) ? placed_node(tree, at.depth, at.position) : node_in(tree, at.slot);
}

static inline Cursor step_down(Cursor at, const Node *node, unsigned side) {
  Cursor cursor = {slot_of(node, side), at.position * 2 + side, (uint16_t)(at.depth + 1), at.bucket_depth};
  return cursor;
}

static inline bool passes_up(const Node *node) { return !node->stamp[0] || !node->stamp[1]; }
static inline unsigned filled_side(const Node *node) { return !node->stamp[0]; }

typedef struct {
  // The children's hashes, or a leaf's key hash and value hash.
  const uint8_t *pair;
  Slot slot;
} Found;

// Follows the bits of `path` to the first node at or below `min_depth`, or to a leaf. False if the partition is empty.
bool tree_find(const Tree *tree, unsigned partition, const uint8_t *path, unsigned min_depth, Found *found);

#endif
