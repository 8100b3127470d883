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
  if (tree->options.keeps_values) values_remove(tree, *child_of(slot));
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

// Most writes give a present key a new value, which changes no path. Returns how many do not, and lists them.
static size_t replace_values(Updater *updater, uint16_t *others) {
  const Walk *walk = edited_walk(updater);
  enum { LOOKAHEAD = 8 };
  const Write *writes = walk->writes;
  LeafList *replaced = updater->replaced;
  const bool keeps_history = updater->tree->options.keeps_history;
  size_t other_count = 0;
  memset(updater->keeps_path, true, sizeof updater->keeps_path);
  for (size_t i = 0, count = walk->count; i < count; i++) {
    const Write *write = &writes[i];
    // From the second-level cache, or each mispredicted branch here would wait for it.
    if (i + LOOKAHEAD < count)
      PREFETCH(walk->leaves[i + LOOKAHEAD]), PREFETCH(write[LOOKAHEAD].pair),
          PREFETCH(stamp_of(walk->ends[i + LOOKAHEAD]));
    Slot slot = walk->ends[i];
    Leaf *found = walk->leaves[i];
    if (!write->stamp || !*stamp_of(slot) || memcmp(found->key_hash, write->pair, HASH_BYTES) != 0) {
      updater->keeps_path[others[other_count++] = (uint16_t)i] = false;
      continue;
    }
    note_replaced(replaced, found, found, *stamp_of(slot));
    memcpy(found->value_hash, write->pair + HASH_BYTES, HASH_BYTES);
    *stamp_of(slot) = write->stamp & ~(uint64_t)STAMP_DIRTY;
    if (keeps_history) *place_of(slot) = write->journal_offset;
  }
  return other_count;
}

// Marks the path to a present key.
static void mark_path(const Tree *tree, Slot slot, const Leaf *leaf) {
  while (!((*stamp_of(slot) |= STAMP_DIRTY | STAMP_UNSAVED) & STAMP_LEAF))
    slot = slot_of(node_in(tree, slot), bit_at(leaf->key_hash, depth_of(slot)));
}

// Makes the other writes to the bucket of write `*next`, which is the first of them, and sets `*next` past the bucket.
static Status reshape_bucket(Updater *updater, size_t *next, bool *has_changed) {
  const Walk *walk = edited_walk(updater);
  const Slot bucket = walk->steps[*next].slot;
  size_t first = *next, end = *next;
  while (first > 0 && walk->steps[first - 1].slot == bucket) first--;
  while (end < walk->count && walk->steps[end].slot == bucket) end++;
  // Before any edit, while the leaves that the walk found are sure to be there.
  for (size_t i = first; i < end; i++) {
    if (updater->keeps_path[i]) mark_path(updater->tree, bucket, walk->leaves[i]), *has_changed = true;
  }
  for (size_t i = first; i < end; updater->keeps_path[i++] = false) {
    if (updater->keeps_path[i]) continue;
    Leaf written;
    if (!copy_written(&written, &walk->writes[i])) return STATUS_MALFORMED;
    *has_changed |= edit_bucket(updater, bucket, &walk->writes[i], &written);
  }
  *next = end;
  return STATUS_OK;
}

// Lists the placed nodes that hold the buckets of the writes from `first` to `end`.
static bool list_stale(Updater *updater, size_t first, size_t end) {
  const Write *write = edited_walk(updater)->writes + first, *last = write + (end - first);
  while (write < last) {
    const uint64_t partition = write->prefix >> (64 - PARTITION_BITS);
    const unsigned depth = updater->tree->bucket_depth[partition] - 1u;
    StaleList *stale = &updater->stale[depth];
    if (!reserve_stale(stale, (size_t)(last - write))) return false;
    StaleWriter writer = open_stale(stale);
    for (; write < last && write->prefix >> (64 - PARTITION_BITS) == partition; write++)
      add_stale(&writer, write->prefix >> (64 - depth));
    close_stale(stale, writer);
  }
  return true;
}

Status edit_group(Updater *updater) {
  const Walk *walk = edited_walk(updater);
  if (!tree_reserve(updater->tree, walk->count)) return STATUS_OUT_OF_MEMORY;
  uint16_t others[GROUP_WRITES];
  Slot buckets[GROUP_WRITES] = {0};
  size_t other_count = replace_values(updater, others), bucket_count = 0, listed = 0;
  for (size_t i = 0, next = 0; i < other_count; i++) {
    if (others[i] < next) continue;
    bool has_changed = false;
    next = others[i];
    Status status = reshape_bucket(updater, &next, &has_changed);
    if (status != STATUS_OK) return status;
    if (has_changed) {
      buckets[bucket_count++] = walk->steps[others[i]].slot;
    } else {
      // Deleting absent keys changes nothing above them.
      if (!list_stale(updater, listed, others[i])) return STATUS_OUT_OF_MEMORY;
      listed = next;
    }
  }
  list_dirty(updater, buckets, bucket_count);
  updater->has_stale_buckets = true;
  return list_stale(updater, listed, walk->count) ? STATUS_OK : STATUS_OUT_OF_MEMORY;
}
