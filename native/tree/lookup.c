#include "lookup.h"

size_t lookups_lock(const Lookup *lookups, size_t count) {
  for (size_t i = 0; i < count; i++) {
    if (!lookups[i].tree) continue;
    Lock *lock = lock_of(lookups[i].tree, lookups[i].prefix);
    if (i == 0) lock_take(lock);
    else if (!lock_try(lock)) return i;
  }
  return count;
}

void lookups_unlock(const Lookup *lookups, size_t count) {
  for (size_t i = 0; i < count; i++) {
    if (lookups[i].tree) lock_release(lock_of(lookups[i].tree, lookups[i].prefix));
  }
}

static inline void move_to(Lookup *lookup, Slot slot) {
  lookup->slot = slot;
  PREFETCH(stamp_of(slot)), PREFETCH(child_of(slot));
}

void lookups_run(Lookup *lookups, size_t count) {
  Lookup *going[MAX_LOOKUPS];
  size_t going_count = 0;
  for (Lookup *lookup = lookups; lookup < lookups + count; lookup++) {
    lookup->slot = 0;
    if (!lookup->tree) continue;
    unsigned depth = bucket_depth_of(lookup->tree, lookup->prefix);
    move_to(going[going_count++] = lookup, placed_slot(lookup->tree, depth, lookup->prefix >> (64 - depth)));
  }
  for (size_t kept; going_count > 0; going_count = kept) {
    kept = 0;
    for (size_t i = 0; i < going_count; i++) {
      Lookup *lookup = going[i];
      const Tree *tree = lookup->tree;
      uint64_t stamp = load_word(stamp_of(lookup->slot));
      if (stamp & STAMP_LEAF) {
        prefetch_leaf(tree, *child_of(lookup->slot));
      } else if (stamp) {
        move_to(lookup, slot_of(node_in(tree, lookup->slot), bit_at(lookup->key_hash, stamp & STAMP_DEPTH)));
        going[kept++] = lookup;
      } else lookup->slot = 0;
    }
  }
  for (Lookup *lookup = lookups; lookup < lookups + count; lookup++) {
    if (!lookup->slot) continue;
    if (memcmp(leaf_in(lookup->tree, lookup->slot)->key_hash, lookup->key_hash, HASH_BYTES) != 0) lookup->slot = 0;
  }
}
