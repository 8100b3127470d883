#include "node.h"

static void lay_out_node(Layout *layout, unsigned kind) {
  const unsigned branches = branches_of(ref_to(NULL, kind)), shape = kind - NODE_KIND;
  Offsets *offsets = layout->offsets[shape];
  size_t branch_count = 0, bytes = 0;
  for (unsigned position = 2; position < NODE_POSITIONS; position++) {
    if (!(branches >> position & 1) && branches >> position / 2 & 1)
      offsets[position].own = (uint16_t)bytes, bytes += sizeof(Ref);
  }
  for (unsigned position = 1; position < NODE_POSITIONS / 2; position++) {
    if (!(branches >> position & 1)) continue;
    offsets[position].own = (uint16_t)bytes;
    for (unsigned side = 0; side < 2; side++) {
      offsets[2 * position + side].hash = (uint16_t)(bytes + side * HASH_BYTES);
      offsets[2 * position + side].stamp = (uint16_t)(bytes + offsetof(Branch, stamp) + side * sizeof(uint64_t));
    }
    branch_count++, bytes += layout->branch_bytes;
  }
  for (unsigned bits = 0; bits < 1 << NODE_LEVELS; bits++) {
    unsigned position = 1;
    for (int level = NODE_LEVELS - 1; branches >> position & 1; level--) position = 2 * position + (bits >> level & 1);
    layout->position_for[shape][bits] = (uint8_t)position;
    layout->child_for[shape][bits] = (uint8_t)(offsets[position].own / sizeof(Ref));
  }
  layout->bytes[kind] = (uint16_t)bytes, layout->size[kind] = (uint8_t)(BUCKET_LEAVES + branch_count - 1);
}

// Lists the forks over the leaves from `first` to `last`, whose hash goes to `half`. Returns how many are listed by
// then.
static unsigned shape_bucket(BucketShape *shape, const unsigned *depths, unsigned first, unsigned last, unsigned half,
                             unsigned listed) {
  if (first == last) return shape->leaf_halves[first] = (uint8_t)half, listed;
  unsigned fork = first;
  for (unsigned i = first; i < last; i++) fork = depths[i] < depths[fork] ? i : fork;
  for (unsigned i = 0; i < BUCKET_LEAVES; i++) shape->forks_above[i] |= (i >= first && i <= last) << fork;
  listed = shape_bucket(shape, depths, first, fork, 2 * fork, listed);
  listed = shape_bucket(shape, depths, fork + 1, last, 2 * fork + 1, listed);
  shape->forks[listed] = (uint8_t)fork, shape->fork_halves[listed] = (uint8_t)half;
  return listed + 1;
}

static void lay_out_bucket(Layout *layout, unsigned count) {
  // What a small bucket lacks goes to a half past its own.
  enum { SPARE_HALF = 2 * (BUCKET_LEAVES - 1) };
  const size_t kept_forks = layout->keeps_history && count > 2 ? count - 2 : 0;
  layout->bytes[count] = (uint16_t)(count * layout->leaf_bytes + kept_forks * HASH_BYTES);
  layout->size[count] = (uint8_t)(count - 1);
  for (unsigned digits = 0; digits < 27; digits++) {
    unsigned depths[] = {1 + digits % 3, 1 + digits / 3 % 3, 1 + digits / 9};
    for (unsigned fork = count - 1; fork < BUCKET_LEAVES - 1; fork++) depths[fork] = 0;
    BucketShape shape = {0};
    memset(shape.leaf_halves, SPARE_HALF, sizeof shape.leaf_halves);
    memset(shape.fork_halves, SPARE_HALF, sizeof shape.fork_halves);
    shape_bucket(&shape, depths, 0, count - 1, SPARE_HALF, 0);
    // Two forks have one depth only with a higher one between them, and their order then makes no difference.
    if ((count < 3 || depths[0] != depths[1]) && (count < 4 || (depths[1] != depths[2] && depths[0] != depths[2])))
      layout->shapes[count - 1][order_of_depths(depths[0], depths[1], depths[2])] = shape;
  }
}

void layout_init(Layout *layout, bool keeps_history, bool keeps_values) {
  memset(layout, 0, sizeof *layout);
  layout->keeps_history = keeps_history, layout->keeps_values = keeps_values;
  layout->branch_bytes = keeps_history ? sizeof(Branch) : offsetof(Branch, place);
  layout->value_offset = keeps_history ? sizeof(Leaf) : offsetof(Leaf, place);
  layout->leaf_bytes = layout->value_offset + (keeps_values ? sizeof(Value) : 0);
  for (unsigned count = 1; count <= BUCKET_LEAVES; count++) lay_out_bucket(layout, count);
  for (unsigned kind = NODE_KIND; kind < KIND_COUNT; kind++) lay_out_node(layout, kind);
}
