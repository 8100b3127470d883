// Finds keys in a state, on any thread. It takes no lock, and holds no other thread up.
#ifndef ALDBARAN_LOOKUP_H
#define ALDBARAN_LOOKUP_H

#include "state.h"

// So many go down together, and their cache misses overlap.
enum { MAX_LOOKUPS = 64 };

typedef struct {
  const uint8_t *key_hash;
  // NULL if the key is absent.
  Leaf *leaf;
  uint64_t *readers;
} Lookup;

static inline unsigned partition_of(const uint8_t *key_hash) {
  return (unsigned)(prefix_of(key_hash) >> (64 - PARTITION_BITS));
}

// False if the state lacks a partition. With `follows_heirs`, one that was taken over is read where it is now.
// Either way `lookups_end` must follow, and the leaves are good until then.
bool lookups_begin(Tree *tree, const State *state, bool follows_heirs, Lookup *lookups, size_t count);
void lookups_end(const Lookup *lookups, size_t count);

// The same for a thread whose turn it is in those partitions, which needs no `lookups_end`.
bool lookups_run(const Tree *tree, const State *state, bool follows_heirs, Lookup *lookups, size_t count);

// The NODE_LEVELS bits of a key hash from `depth` on. Past its end they are zero.
static inline unsigned node_bits(const uint8_t *key_hash, unsigned depth) {
  const unsigned at = depth / 8, next = at + 1 < HASH_BYTES ? key_hash[at + 1] : 0;
  return (key_hash[at] << 8 | next) >> (16 - NODE_LEVELS - depth % 8) & ((1 << NODE_LEVELS) - 1);
}

#endif
