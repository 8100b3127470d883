// The entries are those of src/snapshot/format/entries.ts; the byte-identity tests hold the two together.
#include "places.h"

// A bucket or a branch is saved whole or not at all, and this is the most that one takes.
enum { LEAF_TAG = 0x01, INNER_TAG = 0x10, EXTERNAL = 1, MAX_STEP_BYTES = 96 * (2 * BUCKET_LEAVES - 1) };

typedef struct {
  const Layout *layout;
  Stream stream;
} Saver;

// For numbers whose length cannot be predicted. It may write three bytes past its end.
ALWAYS_INLINE uint8_t *write_uneven_varint(uint8_t *target, uint32_t value) {
  if (value >> 28) return write_varint(target, value);
  unsigned more = (63 - leading_zeros(value | 1)) * 37 >> 8;
  uint32_t bytes = value + (value & ~0x7fu) + ((value & ~0x3fffu) << 1) + ((value & ~0x1fffffu) << 2);
  bytes |= 0x808080u >> (24 - 8 * more);
  memcpy(target, &bytes, sizeof bytes);
  return target + 1 + more;
}

// A child in this stream is named by its distance, and one in an earlier snapshot by how far back that is and its
// offset.
ALWAYS_INLINE uint8_t *write_reference(uint8_t *next, const Stream *stream, uint64_t place, unsigned *flags) {
  const uint32_t back = stream->sequence - (uint32_t)(place >> 32), offset = (uint32_t)place, is_external = back != 0;
  const uint32_t if_here = is_external - 1;
  *flags = (*flags << 2) | is_external * EXTERNAL;
  next = write_varint(next, back) - 1 + is_external;
  return write_uneven_varint(next, offset + ((stream->length - 2 * offset) & if_here));
}

// These two return the entry's place. The stream is a copy, which the entry's bytes cannot alias.
ALWAYS_INLINE uint64_t write_leaf(Stream *stream, const Leaf *leaf) {
  const uint64_t place = (uint64_t)stream->sequence << 32 | stream->length, row = leaf->row;
  uint8_t *entry = stream->bytes + stream->length;
  entry[0] = LEAF_TAG;
  memcpy(entry + 1, leaf->pair, PAIR_BYTES);
  uint8_t *next = write_varint(entry + 1 + PAIR_BYTES, leaf->stamp >> SALT_DEPTH_BITS);
  next = row >> 28 ? write_varint(next, row) : write_uneven_varint(next, (uint32_t)row);
  stream->length = (uint32_t)(next - stream->bytes);
  return place;
}

ALWAYS_INLINE uint64_t write_fork(Stream *stream, const uint8_t *hash, uint64_t stamp, unsigned depth, uint64_t left,
                                  uint64_t right) {
  const uint64_t place = (uint64_t)stream->sequence << 32 | stream->length;
  uint8_t *entry = stream->bytes + stream->length;
  unsigned flags = 0;
  memcpy(entry + 2, hash, HASH_BYTES);
  uint8_t *next = write_varint(entry + 2 + HASH_BYTES, stamp >> SALT_DEPTH_BITS);
  next = write_reference(write_reference(next, stream, left, &flags), stream, right, &flags);
  entry[0] = (uint8_t)(INNER_TAG | flags), entry[1] = (uint8_t)depth;
  stream->length = (uint32_t)(next - stream->bytes);
  return place;
}

// Each fork follows the last of its leaves. Returns the root's place.
static uint64_t save_bucket(Saver *saver, Ref bucket, const uint8_t *root_hash) {
  enum { HALF_COUNT = 2 * BUCKET_LEAVES - 1 };
  const Layout *layout = saver->layout;
  const BucketShape *shape = shape_of(layout, bucket);
  const unsigned count = kind_of(bucket);
  Stream stream = saver->stream;
  uint64_t places[HALF_COUNT] = {0}, stamps[HALF_COUNT] = {0}, place = 0;
  for (unsigned i = 0, rank = 0; i < count; i++) {
    Leaf *leaf = leaf_at(layout, bucket, i);
    unsigned half = shape->leaf_halves[i];
    if (is_unsaved(place = leaf->place)) store_word(&leaf->place, place = write_leaf(&stream, leaf));
    places[half] = place, stamps[half] = leaf->stamp;
    for (; half % 2 == 1 && rank + 1 < count; rank++) {
      Leaf *before = leaf_at(layout, bucket, half / 2);
      const uint64_t stamp = larger(stamps[half - 1], stamps[half]);
      if (is_unsaved(place = before->fork_place)) {
        const uint8_t *hash = rank + 2 == count ? root_hash : fork_hash(layout, bucket, rank);
        before->fork_place = place =
            write_fork(&stream, hash, stamp, fork_depth_after(before), places[half - 1], places[half]);
      }
      half = shape->fork_halves[rank];
      places[half] = place, stamps[half] = stamp;
    }
  }
  saver->stream.length = stream.length;
  return place;
}

// Entries are stored depth first, and a depth-first walk would wait for each cache miss. So a scout first goes through
// the unsaved blocks breadth first, and prefetches. False if there are too many to stay in the cache until their turn.
static bool scout(const Layout *layout, Ref node) {
  enum { MAX_NODES = 192 };
  Ref nodes[MAX_NODES + (1 << NODE_LEVELS)];
  size_t count = 0;
  nodes[count++] = node;
  for (size_t next = 0; next < count; next++) {
    if (count >= MAX_NODES) return false;
    const unsigned branches = branches_of(node = nodes[next]);
    unsigned unsaved = 0;
    for (unsigned left = branches; left; left &= left - 1) {
      const Branch *branch = branch_at(layout, node, lowest_bit(left));
      unsaved |= (is_unsaved(branch->place[0]) + 2u * is_unsaved(branch->place[1])) << 2 * lowest_bit(left);
    }
    for (unsigned left = unsaved & ~branches; left; left &= left - 1) {
      const Ref child = nodes[count] = *child_at(layout, node, lowest_bit(left));
      prefetch_block(layout, child);
      count += is_node(child);
    }
  }
  return true;
}

// Saves a side of a branch, which is the bucket `ref` or a position of that node. False when the stream is full: what
// has been saved by then stays saved.
static bool save_side(Saver *saver, Branch *parent, unsigned side, Ref ref, unsigned position, unsigned depth,
                      bool is_scouted) {
  const Layout *layout = saver->layout;
  const Branch *branch = NULL;
  if (is_node(ref)) {
    if (!is_scouted && position == 1) is_scouted = scout(layout, ref);
    Branch *own = branch_at(layout, ref, position);
    for (unsigned below = 2 * position; below < 2 * position + 2; below++) {
      if (!is_unsaved(own->place[below % 2])) continue;
      const bool is_within = branches_of(ref) >> below & 1;
      const Ref child = is_within ? ref : *child_at(layout, ref, below);
      if (!save_side(saver, own, below % 2, child, is_within ? below : 1, depth + 1, is_scouted)) return false;
    }
    branch = own;
  }
  if (saver->stream.capacity - saver->stream.length < MAX_STEP_BYTES) return false;
  if (!branch) parent->place[side] = save_bucket(saver, ref, parent->hash[side]);
  else if (!branch->stamp[0] || !branch->stamp[1]) parent->place[side] = branch->place[!branch->stamp[0]];
  else {
    Stream stream = saver->stream;
    parent->place[side] =
        write_fork(&stream, parent->hash[side], parent->stamp[side], depth, branch->place[0], branch->place[1]);
    saver->stream.length = stream.length;
  }
  return true;
}

Status save_partition(const Tree *tree, const State *state, unsigned partition, Stream *stream) {
  Edition *edition = state->editions[partition];
  if (!edition || !is_unsaved(edition->top.place[0])) return STATUS_OK;
  Saver saver = {&tree->layout, *stream};
  const bool fits = save_side(&saver, &edition->top, 0, edition->root, 1, PARTITION_BITS, !tree->prefetches);
  *stream = saver.stream;
  return fits ? STATUS_OK : STATUS_FULL;
}
