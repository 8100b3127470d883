// Puts and deletes in the buckets. Hashes are left stale, and the slots that hold them marked.
#include "edit.h"

#include "rehash.h"
#include "values.h"

typedef struct {
  // From the bucket's slot down to a leaf's.
  Slot slots[HASH_BITS];
  unsigned last;
} Path;

static inline unsigned first_differing_bit(const uint8_t *a, const uint8_t *b) {
  for (unsigned word = 0; word < HASH_BYTES; word += 8) {
    uint64_t difference = prefix_of(a + word) ^ prefix_of(b + word);
    if (difference) return word * 8 + leading_zeros(difference);
  }
  return HASH_BITS;
}

static inline void mark_above(const Path *path, unsigned index) {
  while (index-- > 0) *stamp_of(path->slots[index]) |= STAMP_DIRTY | STAMP_UNSAVED;
}

// `old` is NULL where the key was absent.
static inline void note_replaced(LeafList *replaced, const Leaf *written, const Leaf *old, uint64_t old_stamp) {
  if (!replaced || replaced->count == replaced->capacity) return;
  memcpy(replaced->pairs + replaced->count * PAIR_BYTES, old ? old : written, PAIR_BYTES);
  replaced->versions[replaced->count++] = old ? (double)(old_stamp >> SALT_DEPTH_BITS) : -1;
}

static inline void set_stamp(const Tree *tree, Slot slot, const Write *write) {
  *stamp_of(slot) = write->stamp;
  if (tree->options.keeps_history) *place_of(slot) = write->journal_offset;
}

static inline void set_leaf(Updater *updater, Slot slot, const Write *write, const Leaf *written) {
  *leaf_in(updater->tree, slot) = *written;
  set_stamp(updater->tree, slot, write);
}

static inline void count_keys(Updater *updater, const Write *write, int64_t change) {
  updater->tree->key_count[write->prefix >> (64 - PARTITION_BITS)] += (uint64_t)change;
}

static inline void add_leaf(Updater *updater, Slot slot, const Write *write, const Leaf *written) {
  note_replaced(updater->replaced, written, NULL, 0);
  *child_of(slot) = slab_take(&updater->tree->leaves);
  set_leaf(updater, slot, write, written);
  count_keys(updater, write, 1);
}

// The new key parts from the path's leaf at `depth`, which may be above some of the path's nodes.
static inline void insert(Updater *updater, const Path *path, unsigned depth, const Write *write, const Leaf *written) {
  Tree *tree = updater->tree;
  unsigned index = path->last, side = bit_at(written->key_hash, depth);
  while (index > 0 && depth_of(path->slots[index - 1]) > depth) index--;
  Slot slot = path->slots[index];
  uint32_t fork_index = slab_take(&tree->nodes);
  Node *fork = (Node *)slab_at(&tree->nodes, fork_index);
  copy_slot(tree, slot_of(fork, !side), slot);
  add_leaf(updater, slot_of(fork, side), write, written);
  *child_of(slot) = fork_index;
  *stamp_of(slot) = STAMP_PRESENT | depth;
  mark_above(path, index + 1);
}

static inline void remove_leaf(Updater *updater, const Path *path, const Write *write) {
  Tree *tree = updater->tree;
  Slot slot = path->slots[path->last];
  if (tree->options.keeps_values) values_remove(tree, slot);
  slab_give(&tree->leaves, *child_of(slot));
  count_keys(updater, write, -1);
  *stamp_of(slot) = 0;
  if (path->last == 0) return;
  Slot parent = path->slots[path->last - 1];
  uint32_t parent_index = *child_of(parent);
  copy_slot(tree, parent, slot ^ 1);
  slab_give(&tree->nodes, parent_index);
  mark_above(path, path->last - 1);
}

// Returns whether the bucket changed.
static inline bool edit_bucket(Updater *updater, Slot bucket, const Write *write, const Leaf *written) {
  const Tree *tree = updater->tree;
  if (!*stamp_of(bucket)) {
    if (write->stamp) add_leaf(updater, bucket, write, written);
    return write->stamp != 0;
  }
  Path path;
  Slot slot = path.slots[path.last = 0] = bucket;
  while (!(*stamp_of(slot) & STAMP_LEAF)) {
    Node *node = node_in(tree, slot);
    slot = path.slots[++path.last] = slot_of(node, bit_at(written->key_hash, depth_of(slot)));
  }
  const Leaf *found = leaf_in(tree, slot);
  if (memcmp(found->key_hash, written->key_hash, HASH_BYTES) != 0) {
    if (write->stamp) insert(updater, &path, first_differing_bit(found->key_hash, written->key_hash), write, written);
    return write->stamp != 0;
  }
  note_replaced(updater->replaced, written, found, *stamp_of(slot));
  if (!write->stamp) return remove_leaf(updater, &path, write), true;
  set_leaf(updater, slot, write, written);
  mark_above(&path, path.last);
  return true;
}

// The hashes are in shared memory. A checked copy keeps the tree well formed whatever happens to them.
static inline bool copy_written(Leaf *written, const Write *write) {
  memcpy(written, write->pair, sizeof *written);
  return (prefix_of(written->key_hash) & TAGGED_MASK) == write->prefix;
}

// Most writes give a present key a new value. That changes no path, so those the walk found still hold, and no loop
// here has a length that depends on the data.
static void replace_values(Updater *updater, bool *is_replaced) {
  const Walk *walk = &updater->walk;
  for (size_t i = 0; i < walk->count; i++) {
    const Write *write = &walk->writes[i];
    Slot slot = walk->ends[i];
    is_replaced[i] = false;
    if (!write->stamp || !*stamp_of(slot)) continue;
    Leaf *found = leaf_in(updater->tree, slot);
    if (memcmp(found->key_hash, write->pair, HASH_BYTES) != 0) continue;
    note_replaced(updater->replaced, found, found, *stamp_of(slot));
    memcpy(found->value_hash, write->pair + HASH_BYTES, HASH_BYTES);
    set_stamp(updater->tree, slot, write);
    is_replaced[i] = true;
  }
  for (size_t i = 0, count = walk->step_count; i < count; i++) {
    *stamp_of(walk->steps[i].slot) |= is_replaced[walk->steps[i].write] * (uint64_t)(STAMP_DIRTY | STAMP_UNSAVED);
  }
}

Status edit_group(Updater *updater) {
  Tree *tree = updater->tree;
  const Walk *walk = &updater->walk;
  if (!tree_reserve(tree, walk->count)) return STATUS_OUT_OF_MEMORY;
  bool is_replaced[GROUP_WRITES];
  replace_values(updater, is_replaced);

  Slot buckets[GROUP_WRITES + 1];
  size_t bucket_count = buckets[0] = 0;
  for (size_t i = 0; i < walk->count; i++) {
    const Write *write = &walk->writes[i];
    unsigned depth = bucket_depth_of(tree, write->prefix);
    StaleList *stale = &updater->stale[depth - 1];
    if (!reserve_stale(stale, 1)) return STATUS_OUT_OF_MEMORY;
    uint64_t position = write->prefix >> (64 - depth);
    Slot bucket = placed_slot(tree, depth, position);
    if (!is_replaced[i]) {
      Leaf written;
      if (!copy_written(&written, write)) return STATUS_MALFORMED;
      if (!edit_bucket(updater, bucket, write, &written)) continue;
    }
    add_stale(stale, position >> 1);
    bucket_count += buckets[bucket_count] != bucket;
    buckets[bucket_count] = bucket;
  }
  list_dirty(updater, buckets + 1, bucket_count);
  return STATUS_OK;
}
