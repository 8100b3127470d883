#include "places.h"

#include "cursor.h"

static void set_place(const Layout *layout, const Cursor *at, uint64_t place) {
  if (at->place) *at->place = place;
  if (!is_node(at->ref)) store_word(place_in_bucket(layout, at), place);
}

static uint64_t place_of(const Layout *layout, const Cursor *at) {
  return at->place ? *at->place : *place_in_bucket(layout, at);
}

// Returns the label after the subtree's, or NULL if they do not fit.
static const Label *label(const Layout *layout, const Cursor *at, const Label *next, const Label *end) {
  if (!next || next == end) return NULL;
  set_place(layout, at, (uint64_t)next->sequence << 32 | next->offset);
  if (is_at_leaf(at)) return next->descends ? NULL : next + 1;
  Cursor sides[2];
  cursor_split(layout, at, sides);
  if (!sides[0].stamp || !sides[1].stamp) return label(layout, &sides[!sides[0].stamp], next, end);
  return next->descends ? label(layout, &sides[0], label(layout, &sides[1], next + 1, end), end) : next + 1;
}

bool places_label(const Layout *layout, const State *state, unsigned partition, const Label *labels, size_t count) {
  const Cursor root = partition_cursor(state, partition);
  return root.stamp ? label(layout, &root, labels, labels + count) == labels + count : count == 0;
}

typedef struct {
  const Layout *layout;
  // The highest of the unsaved places that may be replaced.
  uint64_t newest;
} Heritage;

static inline bool may_inherit(const Heritage *heritage, uint64_t place) {
  return is_unsaved(place) && place <= heritage->newest;
}

static void inherit_fork(const Heritage *heritage, const Cursor *later, const Cursor *earlier) {
  if (earlier->stamp && earlier->hash && may_inherit(heritage, place_of(heritage->layout, later)) &&
      memcmp(later->hash, earlier->hash, HASH_BYTES) == 0)
    set_place(heritage->layout, later, place_of(heritage->layout, earlier));
}

// Follows a key hash to the first subtree whose keys part at or below `depth`.
static Cursor descend(const Layout *layout, Cursor at, const uint8_t *key_hash, unsigned depth) {
  Cursor sides[2];
  for (unsigned parting; at.stamp && !is_at_leaf(&at) && (parting = cursor_split(layout, &at, sides)) < depth;)
    at = sides[bit_at(key_hash, parting)];
  return at;
}

static void inherit_in_bucket(const Heritage *heritage, const Cursor *later, const Cursor *above) {
  const Layout *layout = heritage->layout;
  Leaf *leaf = leaf_at(layout, later->ref, later->first);
  if (is_at_leaf(later)) {
    const Cursor found = descend(layout, *above, leaf->pair, HASH_BITS);
    const Leaf *twin = found.stamp == later->stamp ? leaf_at(layout, found.ref, found.first) : NULL;
    if (!twin || memcmp(twin->pair, leaf->pair, HASH_BYTES) != 0) return;
    store_word(&leaf->row, twin->row);
    if (is_unsaved(leaf->place)) set_place(layout, later, twin->place);
    return;
  }
  Cursor sides[2];
  const Cursor earlier = descend(layout, *above, leaf->pair, cursor_split(layout, later, sides));
  inherit_fork(heritage, later, &earlier);
  for (unsigned side = 0; side < 2; side++) inherit_in_bucket(heritage, &sides[side], &earlier);
}

// The usual case, in which the writes only replaced values. False if the buckets have other keys.
static bool inherit_from_twin(const Heritage *heritage, const Cursor *later, const Cursor *earlier) {
  const Layout *layout = heritage->layout;
  const unsigned count = kind_of(later->ref);
  if (kind_of(earlier->ref) != count) return false;
  for (unsigned i = 0; i < count; i++)
    if (memcmp(leaf_at(layout, later->ref, i), leaf_at(layout, earlier->ref, i), HASH_BYTES) != 0) return false;
  const BucketShape *shape = shape_of(layout, later->ref);
  unsigned changed_forks = 0;
  for (unsigned i = 0; i < count; i++) {
    Leaf *leaf = leaf_at(layout, later->ref, i), *twin = leaf_at(layout, earlier->ref, i);
    if (leaf->stamp != twin->stamp) changed_forks |= shape->forks_above[i];
    else store_word(&leaf->row, twin->row), store_word(&leaf->place, twin->place);
  }
  for (unsigned i = 0; i + 1 < count; i++) {
    uint64_t *place = &leaf_at(layout, later->ref, i)->fork_place;
    if (!(changed_forks >> i & 1) && may_inherit(heritage, *place))
      *place = leaf_at(layout, earlier->ref, i)->fork_place;
  }
  return *later->place = *bucket_place(layout, later->ref), true;
}

// Of two nodes at one prefix, the children that differ.
ALWAYS_INLINE void prefetch_differences(const Layout *layout, Ref later, Ref earlier) {
  Ref previous = 0;
  for (unsigned bits = 0; bits < 1 << NODE_LEVELS; bits++) {
    const Ref child = child_toward(layout, later, bits), twin = child_toward(layout, earlier, bits);
    if (child != twin && child != previous) prefetch_block(layout, previous = child), prefetch_block(layout, twin);
  }
}

// Both cursors are at one prefix.
static void inherit(const Heritage *heritage, const Cursor *later, const Cursor *earlier) {
  const Layout *layout = heritage->layout;
  if (!later->stamp || !earlier->stamp || !is_unsaved(*later->place)) return;
  if (later->ref == earlier->ref) {
    *later->place = *earlier->place;
    return;
  }
  if (!is_node(later->ref)) {
    if (!inherit_from_twin(heritage, later, earlier)) inherit_in_bucket(heritage, later, earlier);
    return;
  }
  if (later->position == 1 && is_node(earlier->ref)) prefetch_differences(layout, later->ref, earlier->ref);
  Cursor sides[2], earlier_sides[2];
  const unsigned depth = cursor_split(layout, later, sides);
  if (is_at_leaf(earlier) || cursor_split(layout, earlier, earlier_sides) != depth) {
    const unsigned side = bit_at(leaf_at(layout, earlier->ref, earlier->first)->pair, depth);
    earlier_sides[side] = *earlier, earlier_sides[!side].stamp = 0;
  }
  for (unsigned side = 0; side < 2; side++) inherit(heritage, &sides[side], &earlier_sides[side]);
  if (sides[0].stamp && sides[1].stamp) inherit_fork(heritage, later, earlier);
  else *later->place = *sides[!sides[0].stamp].place;
}

void places_inherit(const Layout *layout, const State *later, const State *earlier, unsigned partition,
                    uint64_t version) {
  const Cursor root = partition_cursor(later, partition), earlier_root = partition_cursor(earlier, partition);
  inherit(&(Heritage){layout, UNSAVED | version}, &root, &earlier_root);
}
