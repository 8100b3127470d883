// One way down through nodes and buckets alike, for the walks that are not on the hot path.
#ifndef ALDBARAN_CURSOR_H
#define ALDBARAN_CURSOR_H

#include "state.h"

// A subtree: a branch of a node, or some leaves of a bucket.
typedef struct {
  // Zero if it is empty.
  uint64_t stamp;
  // NULL inside a bucket, unless the bucket keeps it.
  const uint8_t *hash;
  // With history, where its parent branch has its place. NULL inside a bucket.
  uint64_t *place;
  Ref ref;
  // Of a branch: its depth, and its position in its node.
  uint16_t depth;
  uint8_t position;
  // Of a bucket: its first and last leaf.
  uint8_t first, last;
} Cursor;

static inline Cursor cursor_on(Branch *parent, unsigned side, Ref ref, unsigned depth) {
  Cursor cursor = {parent->stamp[side],        parent->hash[side], parent->place + side, ref, (uint16_t)depth, 1, 0,
                   (uint8_t)(kind_of(ref) - 1)};
  return cursor;
}

static inline Cursor partition_cursor(const State *state, unsigned partition) {
  Edition *edition = state->editions[partition];
  Cursor empty = {0, NULL, NULL, 0, 0, 0, 0, 0};
  return edition ? cursor_on(&edition->top, 0, edition->root, PARTITION_BITS) : empty;
}

static inline bool is_at_leaf(const Cursor *at) { return !is_node(at->ref) && at->first == at->last; }

// The leaf that a cursor in a bucket is at, or else the one before its fork.
static inline unsigned leading_leaf(const Layout *layout, const Cursor *at) {
  unsigned fork = at->first;
  for (unsigned i = fork + 1; i < at->last; i++) {
    if (fork_depth_after(leaf_at(layout, at->ref, i)) < fork_depth_after(leaf_at(layout, at->ref, fork))) fork = i;
  }
  return fork;
}

// Where a bucket has the place of the subtree.
static inline uint64_t *place_in_bucket(const Layout *layout, const Cursor *at) {
  Leaf *leaf = leaf_at(layout, at->ref, leading_leaf(layout, at));
  return is_at_leaf(at) ? &leaf->place : &leaf->fork_place;
}

static inline Cursor cursor_within(const Layout *layout, Ref bucket, unsigned first, unsigned last) {
  Cursor cursor = {0, NULL, NULL, bucket, 0, 0, (uint8_t)first, (uint8_t)last};
  for (unsigned i = first; i <= last; i++) cursor.stamp = larger(cursor.stamp, leaf_at(layout, bucket, i)->stamp);
  cursor.stamp = (cursor.stamp & STAMP_VERSION) | STAMP_PRESENT;
  if (layout->keeps_history && first < last)
    cursor.hash = fork_hash(layout, bucket, shape_of(layout, bucket)->forks[0] != leading_leaf(layout, &cursor));
  return cursor;
}

// For any subtree but a leaf: its two sides, of which one may be empty, and the depth at which they part.
static inline unsigned cursor_split(const Layout *layout, const Cursor *at, Cursor *sides) {
  if (!is_node(at->ref)) {
    const unsigned fork = leading_leaf(layout, at);
    sides[0] = cursor_within(layout, at->ref, at->first, fork);
    sides[1] = cursor_within(layout, at->ref, fork + 1, at->last);
    return fork_depth_after(leaf_at(layout, at->ref, fork));
  }
  Branch *branch = branch_at(layout, at->ref, at->position);
  for (unsigned side = 0; side < 2; side++) {
    const unsigned position = 2u * at->position + side;
    const bool is_within = branches_of(at->ref) >> position & 1;
    const Ref ref = is_within ? at->ref : *child_at(layout, at->ref, position);
    sides[side] = cursor_on(branch, side, ref, at->depth + 1u);
    if (is_within) sides[side].position = (uint8_t)position;
  }
  return at->depth;
}

#endif
