// Copies the nodes on the paths of a block's writes, and queues what must be hashed.
#include "bucket.h"

// A node's next form. Its children come first, as they decide its shape and so its size.
typedef struct {
  // Zero for a node that is new.
  Ref old;
  unsigned depth, levels;
  // A bit for each position.
  unsigned branches, changed;
  bool may_merge;
  // Of the changed children. That of a new branch has its place.
  Piece pieces[NODE_POSITIONS];
} Plan;

static inline void plan_begin(Plan *plan, Ref old, unsigned depth, unsigned levels) {
  plan->old = old, plan->depth = depth, plan->levels = levels;
  plan->branches = old ? branches_of(old) : 0, plan->changed = 0, plan->may_merge = false;
}

// `stamp` is followed by the other side's, and then by the places. A branch's own hash is in the wave of its depth.
ALWAYS_INLINE void attach(Waves *waves, bool keeps_history, uint8_t *hash, uint64_t *stamp, unsigned wave,
                          Piece piece) {
  stamp[0] = piece.stamp;
  if (keeps_history) stamp[2] = piece.place;
  if (piece.salt == COPY_HASH) waves_add_copy(waves, wave, piece.input, hash);
  else if (piece.stamp) waves_add(waves, wave, piece.input, hash, piece.salt);
}

ALWAYS_INLINE Piece join(bool keeps_history, const Branch *branch, unsigned depth, uint64_t place) {
  const uint64_t left = branch->stamp[0], right = branch->stamp[1], stamp = larger(left, right);
  if (left & right & STAMP_PRESENT) return (Piece){0, stamp, place, branch->hash[0], (stamp & STAMP_VERSION) | depth};
  return (Piece){0, stamp, keeps_history ? branch->place[!left] : 0, branch->hash[!left], COPY_HASH};
}

static inline Ref planned_child(const Layout *layout, const Plan *plan, unsigned position) {
  return plan->changed >> position & 1 ? plan->pieces[position].ref : *child_at(layout, plan->old, position);
}

// Turns the branches that have too few leaves left into buckets.
NEVER_INLINE void merge_branches(Builder *builder, Plan *plan) {
  const Layout *layout = &builder->tree->layout;
  for (unsigned position = NODE_POSITIONS / 2 - 1; position > 0; position--) {
    const unsigned sides = 3u << 2 * position;
    if (!(plan->branches >> position & 1) || plan->branches & sides || !(plan->changed & sides)) continue;
    const Ref refs[] = {planned_child(layout, plan, 2 * position), planned_child(layout, plan, 2 * position + 1)};
    if (kind_of(refs[0]) + kind_of(refs[1]) > BUCKET_LEAVES) continue;
    if (!scratch_reserve(&builder->merged.refs, builder->merged.count + 2, sizeof(Ref))) continue;
    bucket_merge(builder, refs[0], refs[1], &plan->pieces[position]);
    for (unsigned side = 0; side < 2; side++)
      list_ref(builder, plan->changed >> (2 * position + side) & 1 ? &builder->merged : &builder->replaced, refs[side]);
    plan->branches &= ~(1u << position), plan->changed = (plan->changed & ~sides) | 1u << position;
  }
}

NEVER_INLINE void copy_reshaped(const Layout *layout, Ref node, const Plan *plan) {
  const unsigned kept = plan->old ? branches_of(plan->old) & plan->branches : 0;
  for (unsigned position = 1; position < NODE_POSITIONS; position++) {
    if (kept >> position & 1)
      memcpy(branch_at(layout, node, position), branch_at(layout, plan->old, position), layout->branch_bytes);
    else if (kept >> position / 2 & 1 && !((plan->branches | plan->changed) >> position & 1))
      *child_at(layout, node, position) = *child_at(layout, plan->old, position);
  }
}

ALWAYS_INLINE void fill_node(Builder *builder, const Plan *plan, Ref node, const bool keeps_history, Piece *result) {
  uint8_t *const block = block_of(node);
  const Offsets *offsets = builder->tree->layout.offsets[kind_of(node) - NODE_KIND];
  const unsigned depth = plan->depth, old_branches = plan->old ? branches_of(plan->old) : 0;
  Waves *waves = &builder->waves;
  // The branches to be joined. The last position has the lowest bit, so that a branch comes before its parent.
  enum { FIRST_BIT = NODE_POSITIONS / 2 };
  unsigned stale = 0;
  for (unsigned left = plan->changed, position; left; left &= left - 1) {
    const Piece *piece = &plan->pieces[position = lowest_bit(left)];
    const Offsets at = offsets[position];
    *(Ref *)(block + at.own) = piece->ref;
    const unsigned wave = is_node(piece->ref) ? depth + plan->levels : BUCKET_WAVE;
    attach(waves, keeps_history, block + at.hash, (uint64_t *)(block + at.stamp), wave, *piece);
    stale |= 1u << FIRST_BIT >> position / 2;
  }
  for (unsigned position;; stale = (stale & (stale - 1)) | 1u << FIRST_BIT >> position / 2) {
    const Offsets at = offsets[position = FIRST_BIT - lowest_bit(stale)];
    const unsigned own_depth = depth + level_of(position);
    const uint64_t place =
        !keeps_history || old_branches >> position & 1 ? changed_now(builder) : plan->pieces[position].place;
    Piece piece = join(keeps_history, (const Branch *)(block + at.own), own_depth, place);
    if (position == 1) {
      piece.ref = node, *result = piece;
      return;
    }
    attach(waves, keeps_history, block + at.hash, (uint64_t *)(block + at.stamp), own_depth, piece);
  }
}

ALWAYS_INLINE void make_node(Builder *builder, Plan *plan, Piece *result) {
  const Layout *layout = &builder->tree->layout;
  list_ref(builder, &builder->replaced, plan->old);
  if (plan->may_merge) merge_branches(builder, plan);
  if (plan->branches == 0) {
    *result = plan->pieces[1];
    return;
  }
  const unsigned kind = kind_with(plan->branches);
  uint8_t *block = block_take(layout, &builder->stock, kind);
  if (!block) {
    *result = (Piece){0}, builder_fail(builder, STATUS_OUT_OF_MEMORY);
    return;
  }
  if (kind == kind_of(plan->old)) memcpy(block, block_of(plan->old), layout->bytes[kind]);
  else copy_reshaped(layout, ref_to(block, kind), plan);
  if (layout->keeps_history) fill_node(builder, plan, ref_to(block, kind), true, result);
  else fill_node(builder, plan, ref_to(block, kind), false, result);
}

// Hashes the group of writes that ends before this one, while the next is scouted.
static inline void pass_write(Builder *builder, const Write *write) {
  if (write < builder->group_end) return;
  const size_t count = (size_t)smaller((size_t)(builder->batch_end - write), GROUP_WRITES);
  builder->group_end = write + count;
  waves_scout(&builder->waves, builder->base, write, count);
  waves_hash(&builder->waves, false);
}

static void make_subtree(Builder *builder, const Item *items, size_t count, unsigned depth, unsigned levels,
                         Piece *result);

// Puts items at a position of a node, with as many new branches as they need.
static void plan_items(Builder *builder, Plan *plan, unsigned position, const Item *items, size_t count) {
  const unsigned level = level_of(position), depth = plan->depth + level;
  if (count <= BUCKET_LEAVES || level == plan->levels || depth >= HASH_BITS) {
    make_subtree(builder, items, count, depth, NODE_LEVELS, &plan->pieces[position]);
    plan->changed |= 1u << position;
    return;
  }
  size_t low = 0;
  for (size_t high = count; low < high;) {
    const size_t middle = (low + high) / 2;
    if (bit_at(items[middle].pair, depth)) high = middle;
    else low = middle + 1;
  }
  plan->branches |= 1u << position;
  plan->pieces[position].place = items[low > 0 ? low - 1 : 0].fork_place;
  plan_items(builder, plan, 2 * position, items, low);
  plan_items(builder, plan, 2 * position + 1, items + low, count - low);
}

static void make_subtree(Builder *builder, const Item *items, size_t count, unsigned depth, unsigned levels,
                         Piece *result) {
  // Keys can be equal only if another thread changed them after they were sorted.
  if (count > BUCKET_LEAVES && depth >= HASH_BITS) count = builder_fail(builder, STATUS_MALFORMED);
  if (count <= BUCKET_LEAVES) {
    if (count > 0 && items->write) pass_write(builder, items->write);
    bucket_make(builder, items, count, result);
    return;
  }
  Plan plan;
  plan_begin(&plan, 0, depth, levels);
  plan_items(builder, &plan, 1, items, count);
  make_node(builder, &plan, result);
}

// The end of the writes that share the first one's `count` bits from `depth` on.
static inline const Write *end_of_side(const Write *first, const Write *end, unsigned depth, unsigned count) {
  const unsigned bits = bits_of(first, depth, count);
  const Write *next = first + 1;
  while (end - next > 16 && bits_of(next + 15, depth, count) == bits) next += 16;
  while (next < end && bits_of(next, depth, count) == bits) next++;
  return next;
}

// False if the writes change nothing.
static bool edit_node(Builder *builder, Ref node, unsigned depth, unsigned levels, const Write *first, const Write *end,
                      Piece *result) {
  const Layout *layout = &builder->tree->layout;
  Plan plan;
  plan_begin(&plan, node, depth, levels);
  unsigned visited = 0;
  for (const Write *next; first < end; first = next) {
    const unsigned position = layout->position_for[kind_of(node) - NODE_KIND][bits_of(first, depth, NODE_LEVELS)];
    const Ref child = *child_at(layout, node, position);
    Piece *piece = &plan.pieces[position];
    next = first + 1 == end ? end : end_of_side(first, end, depth, level_of(position));
    // Writes come back to a child only if another thread changed them after they were sorted.
    if (visited >> position & 1) {
      builder_fail(builder, STATUS_MALFORMED);
      break;
    }
    visited |= 1u << position;
    if (is_node(child)) {
      if (!edit_node(builder, child, depth + levels, NODE_LEVELS, first, next, piece)) continue;
      plan.changed |= 1u << position, plan.may_merge |= !is_node(piece->ref);
      continue;
    }
    pass_write(builder, first);
    if (next == first + 1 && bucket_overwrite(builder, child, first, piece)) {
      plan.changed |= 1u << position, list_ref(builder, &builder->replaced, child);
      continue;
    }
    size_t count;
    const Item *items = bucket_apply(builder, child, first, next, &count);
    if (!items) continue;
    list_ref(builder, &builder->replaced, child);
    plan_items(builder, &plan, position, items, count), plan.may_merge |= count < kind_of(child);
  }
  if (plan.changed) make_node(builder, &plan, result);
  return plan.changed != 0;
}

Edition *edit_partition(Builder *builder, unsigned partition, const Write *first, const Write *end) {
  Edition *edition = edition_begin(&builder->stock, builder->base, partition);
  if (!edition) return builder_fail(builder, STATUS_OUT_OF_MEMORY), NULL;
  const Ref root = edition->root;
  const Item *items = NULL;
  size_t count;
  Piece piece;
  builder->replaced.count = 0;
  pass_write(builder, first);
  if (!is_node(root) && (items = bucket_apply(builder, root, first, end, &count))) {
    list_ref(builder, &builder->replaced, root);
    make_subtree(builder, items, count, PARTITION_BITS, first_levels(partition), &piece);
  }
  const bool is_changed = is_node(root)
                              ? edit_node(builder, root, PARTITION_BITS, first_levels(partition), first, end, &piece)
                              : items != NULL;
  if (builder->status == STATUS_OK)
    edition_note_replaced(&builder->stock, edition, builder->replaced.refs.items, builder->replaced.count);
  if (!is_changed) return edition;
  edition->root = piece.ref;
  const unsigned wave = is_node(piece.ref) ? (unsigned)PARTITION_BITS : BUCKET_WAVE;
  attach(&builder->waves, builder->tree->layout.keeps_history, edition->top.hash[0], edition->top.stamp, wave, piece);
  return edition;
}
