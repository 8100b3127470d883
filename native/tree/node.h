// How a partition lies in memory. It is a trie over the key hash's bits, made of two kinds of block. Neither changes
// once it is built, but for its notes on where the files have it: a write copies the blocks on its path and shares the
// rest.
//
// A *bucket* is all the leaves under one prefix, in order, where there are at most four. It keeps no hashes, and a
// write hashes it whole: that is what saves memory. A *node* is up to three levels of the prefixes that hold more. Each
// of those is a *branch*, with the hashes of its two sides. A branch with an empty side passes the other side up.
#ifndef ALDBARAN_NODE_H
#define ALDBARAN_NODE_H

#include "../common.h"

enum { BUCKET_LEAVES = 4, NODE_LEVELS = 3, NODE_POSITIONS = 2 << NODE_LEVELS };

// A block's address, with its kind in the top byte, so that its size and shape are known before it is in the cache. The
// kind is a bucket's leaf count, or NODE_KIND and a node's shape. Zero is the empty subtree.
typedef uint64_t Ref;
enum { KIND_SHIFT = 56, NODE_KIND = 64, KIND_COUNT = 2 * NODE_KIND };

static inline unsigned kind_of(Ref ref) { return (unsigned)(ref >> KIND_SHIFT); }
static inline bool is_node(Ref ref) { return kind_of(ref) >= NODE_KIND; }
static inline uint8_t *block_of(Ref ref) { return (uint8_t *)(uintptr_t)(ref << 8 >> 8); }
static inline Ref ref_to(const uint8_t *block, unsigned kind) { return (uintptr_t)block | (Ref)kind << KIND_SHIFT; }

// Positions in a node count breadth first from 1. This is a bit for each that is a branch.
static inline unsigned branches_of(Ref node) { return (kind_of(node) - NODE_KIND) << 2 | 2; }
static inline unsigned level_of(unsigned position) { return 0x3333333322221100u >> 4 * position & 3; }
static inline unsigned kind_with(unsigned branches) { return NODE_KIND | branches >> 2; }

// A partition's first node has one to three levels, so that at any size of the state the lowest nodes come in all sizes
// alike. A size that had gone out of use would leave its free blocks idle.
static inline unsigned first_levels(unsigned partition) { return 1 + partition % NODE_LEVELS; }

// A stamp is a version above SALT_DEPTH_BITS. A side's has STAMP_PRESENT, and is zero if the side is empty. A leaf's
// has the depth of the fork between it and the bucket's next leaf.
enum { STAMP_DEPTH = 0xff, STAMP_PRESENT = 0x100 };
#define STAMP_VERSION (~(uint64_t)LEAF_DEPTH)

// A place is a snapshot's sequence above an offset in its stream. Until there is one, it is the version of the last
// change, which tells whether a snapshot of an older state has the same node. Sequence 0 does not exist, but the
// version needs more than an offset's bits, so the highest sequences are given up instead.
#define UNSAVED (~(uint64_t)0 << 52)
static inline bool is_unsaved(uint64_t place) { return place >= UNSAVED; }

typedef struct {
  uint8_t hash[2][HASH_BYTES];
  uint64_t stamp[2];
  // Only with history.
  uint64_t place[2];
} Branch;

typedef struct {
  // The key hash and the value hash.
  uint8_t pair[PAIR_BYTES];
  uint64_t stamp;
  // Only with history: its own place, that of the fork after it, and its row's offset in the journal.
  uint64_t place, fork_place, row;
} Leaf;

// A value that does not fit its leaf. The copies of the leaf share it.
typedef struct {
  uint64_t holders;
} Blob;

enum { MAX_INLINE_BYTES = 32 };

// Follows a leaf in a tree that keeps values.
typedef struct {
  uint64_t length;
  union {
    Blob *blob;
    uint8_t bytes[MAX_INLINE_BYTES];
  };
} Value;

// The order in which a bucket is hashed. Fork i lies between leaves i and i + 1, and has the halves 2i and 2i + 1.
typedef struct {
  // Deepest first, so that the last of them is the bucket's root.
  uint8_t forks[BUCKET_LEAVES - 1];
  // The half that each leaf's hash goes to, and that of each of `forks`.
  uint8_t leaf_halves[BUCKET_LEAVES], fork_halves[BUCKET_LEAVES - 1];
  // For each leaf, a bit for each fork above it.
  uint8_t forks_above[BUCKET_LEAVES], unused[2];
} BucketShape;

// Where a node has a position's branch or child, and that position's hash and stamp in the branch above.
typedef struct {
  uint16_t own, hash, stamp, unused;
} Offsets;

// What follows from a tree's options. A node is its children's refs and then its branches. A bucket is its leaves and,
// with history, the hashes of its forks below the root, which a snapshot needs.
typedef struct {
  bool keeps_history, keeps_values;
  size_t branch_bytes, leaf_bytes, value_offset;
  uint16_t bytes[KIND_COUNT];
  // Which of the slabs' sizes that is.
  uint8_t size[KIND_COUNT];
  // These are by a node's kind less NODE_KIND, and the last two also by the next bits of a key hash.
  Offsets offsets[NODE_KIND][NODE_POSITIONS];
  uint8_t position_for[NODE_KIND][1 << NODE_LEVELS], child_for[NODE_KIND][1 << NODE_LEVELS];
  BucketShape shapes[BUCKET_LEAVES][8];
} Layout;

void layout_init(Layout *layout, bool keeps_history, bool keeps_values);

static inline Ref *children_of(Ref node) { return (Ref *)block_of(node); }

static inline Ref *child_at(const Layout *layout, Ref node, unsigned position) {
  return (Ref *)(block_of(node) + layout->offsets[kind_of(node) - NODE_KIND][position].own);
}

// The child that the next NODE_LEVELS bits of a key hash lead to.
static inline Ref child_toward(const Layout *layout, Ref node, unsigned bits) {
  return children_of(node)[layout->child_for[kind_of(node) - NODE_KIND][bits]];
}

static inline Branch *branch_at(const Layout *layout, Ref node, unsigned position) {
  return (Branch *)(block_of(node) + layout->offsets[kind_of(node) - NODE_KIND][position].own);
}

static inline Leaf *leaf_at(const Layout *layout, Ref bucket, size_t index) {
  return (Leaf *)(block_of(bucket) + index * layout->leaf_bytes);
}

static inline unsigned fork_depth_after(const Leaf *leaf) { return leaf->stamp & STAMP_DEPTH; }

// `rank` counts in the shape's `forks`.
static inline uint8_t *fork_hash(const Layout *layout, Ref bucket, unsigned rank) {
  return (uint8_t *)leaf_at(layout, bucket, kind_of(bucket)) + rank * HASH_BYTES;
}

static inline unsigned order_of_depths(unsigned a, unsigned b, unsigned c) {
  return (a < b) + 2 * (b < c) + 4 * (a < c);
}

// The last leaf has no fork after it and says depth 0, so it stands in for those that a small bucket lacks.
static inline const BucketShape *shape_of(const Layout *layout, Ref bucket) {
  const unsigned last = kind_of(bucket) - 1;
  return &layout->shapes[last][order_of_depths(fork_depth_after(leaf_at(layout, bucket, 0)),
                                               fork_depth_after(leaf_at(layout, bucket, smaller(1, last))),
                                               fork_depth_after(leaf_at(layout, bucket, smaller(2, last))))];
}

// The place of a bucket's root, which its parent has a copy of.
static inline uint64_t *bucket_place(const Layout *layout, Ref bucket) {
  if (kind_of(bucket) == 1) return &leaf_at(layout, bucket, 0)->place;
  return &leaf_at(layout, bucket, shape_of(layout, bucket)->forks[kind_of(bucket) - 2])->fork_place;
}

// Which leaf has the key is a coin toss, so its first word picks one without a branch.
static inline Leaf *find_leaf(const Layout *layout, Ref bucket, const uint8_t *key_hash) {
  if (kind_of(bucket) == 0) return NULL;
  Leaf *leaf = leaf_at(layout, bucket, 0), *const last = leaf_at(layout, bucket, kind_of(bucket) - 1);
  UNROLL for (size_t i = BUCKET_LEAVES - 1; i > 0; i--) {
    const uintptr_t other = (uintptr_t)smaller((uintptr_t)last, (uintptr_t)block_of(bucket) + i * layout->leaf_bytes);
    const uintptr_t if_same = 0 - (uintptr_t)(memcmp((const void *)other, key_hash, 8) == 0);
    leaf = (Leaf *)((other & if_same) | ((uintptr_t)leaf & ~if_same));
  }
  if (memcmp(leaf->pair, key_hash, HASH_BYTES) == 0) return leaf;
  // Keys can be ground to share that word.
  for (unsigned i = 0; memcmp(leaf->pair, key_hash, 8) == 0 && i < kind_of(bucket); i++) {
    if (memcmp(leaf_at(layout, bucket, i)->pair, key_hash, HASH_BYTES) == 0) return leaf_at(layout, bucket, i);
  }
  return NULL;
}

static inline Value *value_of(const Layout *layout, const Leaf *leaf) {
  return (Value *)((uintptr_t)leaf + layout->value_offset);
}

static inline const uint8_t *value_bytes(const Value *value) {
  return value->length <= MAX_INLINE_BYTES ? value->bytes : (const uint8_t *)(value->blob + 1);
}

// Inlined by force, as GCC drops the calls to a function that does nothing but prefetch.
ALWAYS_INLINE void prefetch_block(const Layout *layout, Ref ref) {
  const uintptr_t start = (uintptr_t)block_of(ref), end = start + layout->bytes[kind_of(ref)];
  for (uintptr_t line = start & ~(uintptr_t)63; line < end; line += 64) PREFETCH((const void *)line);
}

#endif
