#include "edit.h"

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

ALWAYS_INLINE void attach(Builder *builder, Branch *parent, unsigned side, const Piece *piece) {
  parent->stamp[side] = piece->stamp;
  if (builder->tree->layout.keeps_history) parent->place[side] = piece->place;
  if (!piece->stamp) return;
  Wave *wave = &builder->waves.waves[piece->wave];
  if (wave_reserve(wave)) wave->tasks[wave->count++] = (Task){piece->input, parent->hash[side], piece->salt};
  else builder_fail(builder, STATUS_OUT_OF_MEMORY);
}

// `wave` is the last of those that hash its sides.
ALWAYS_INLINE Piece join(const Builder *builder, const Branch *branch, unsigned depth, unsigned wave, uint64_t place) {
  const uint64_t stamp = larger(branch->stamp[0], branch->stamp[1]);
  wave = (unsigned)larger(wave, depth < builder->subtree_bits ? LATE_WAVE : BUCKET_WAVE) + 1;
  if (branch->stamp[0] && branch->stamp[1])
    return (Piece){0, stamp, place, branch->hash[0], (stamp & STAMP_VERSION) | depth, wave};
  const unsigned side = !branch->stamp[0];
  return (Piece){0,         stamp, builder->tree->layout.keeps_history ? branch->place[side] : 0, branch->hash[side],
                 COPY_HASH, wave};
}

static inline Ref planned_child(const Layout *layout, const Plan *plan, unsigned position) {
  return plan->changed >> position & 1 ? plan->pieces[position].ref : *child_at(layout, plan->old, position);
}

// Turns the branches that have too few leaves left into buckets.
static void merge_branches(Builder *builder, Plan *plan) {
  const Layout *layout = &builder->tree->layout;
  for (unsigned position = NODE_POSITIONS / 2 - 1; position > 0; position--) {
    const unsigned sides = 3u << 2 * position;
    if (!(plan->branches >> position & 1) || plan->branches & sides || !(plan->changed & sides)) continue;
    const Ref refs[] = {planned_child(layout, plan, 2 * position), planned_child(layout, plan, 2 * position + 1)};
    if (kind_of(refs[0]) + kind_of(refs[1]) > BUCKET_LEAVES) continue;
    if (!scratch_reserve(&builder->merged, builder->merged_count + 2, sizeof(Ref))) continue;
    bucket_merge(builder, refs[0], refs[1], &plan->pieces[position]);
    for (unsigned side = 0; side < 2; side++) {
      if (plan->changed >> (2 * position + side) & 1 && refs[side])
        ((Ref *)builder->merged.items)[builder->merged_count++] = refs[side];
    }
    plan->branches &= ~(1u << position), plan->changed = (plan->changed & ~sides) | 1u << position;
  }
}

static void copy_reshaped(const Layout *layout, Ref node, const Plan *plan) {
  const unsigned kept = plan->old ? branches_of(plan->old) & plan->branches : 0;
  for (unsigned position = 1; position < NODE_POSITIONS; position++) {
    if (kept >> position & 1)
      memcpy(branch_at(layout, node, position), branch_at(layout, plan->old, position), layout->branch_bytes);
    else if (kept >> position / 2 & 1 && !((plan->branches | plan->changed) >> position & 1))
      *child_at(layout, node, position) = *child_at(layout, plan->old, position);
  }
}

static void make_node(Builder *builder, Plan *plan, Piece *result) {
  const Layout *layout = &builder->tree->layout;
  if (plan->may_merge) merge_branches(builder, plan);
  if (plan->branches == 0) {
    *result = plan->pieces[1];
    return;
  }
  const unsigned kind = kind_with(plan->branches), old_branches = plan->old ? branches_of(plan->old) : 0;
  uint8_t *block = block_take(layout, &builder->stock, kind);
  if (!block) {
    *result = (Piece){0}, builder_fail(builder, STATUS_OUT_OF_MEMORY);
    return;
  }
  const Ref node = ref_to(block, kind);
  if (plan->branches == old_branches) memcpy(block, block_of(plan->old), layout->bytes[kind]);
  else copy_reshaped(layout, node, plan);

  unsigned waves[NODE_POSITIONS / 2] = {0}, stale = 0;
  for (unsigned left = plan->changed, position; left; left ^= 1u << position) {
    const Piece *piece = &plan->pieces[position = highest_bit(left)];
    *child_at(layout, node, position) = piece->ref;
    attach(builder, branch_at(layout, node, position / 2), position % 2, piece);
    waves[position / 2] = (unsigned)larger(waves[position / 2], piece->wave), stale |= 1u << position / 2;
  }
  for (unsigned position;; stale = (stale ^ 1u << position) | 1u << position / 2) {
    position = highest_bit(stale);
    const uint64_t place = old_branches >> position & 1 ? changed_now(builder) : plan->pieces[position].place;
    *result =
        join(builder, branch_at(layout, node, position), plan->depth + highest_bit(position), waves[position], place);
    if (position == 1) break;
    attach(builder, branch_at(layout, node, position / 2), position % 2, result);
    waves[position / 2] = (unsigned)larger(waves[position / 2], result->wave);
  }
  result->ref = node;
  builder->waves.wave_end = (unsigned)larger(builder->waves.wave_end, result->wave + 1);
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
  const unsigned level = highest_bit(position), depth = plan->depth + level;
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
    next = end_of_side(first, end, depth, highest_bit(position));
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
      plan.changed |= 1u << position;
      continue;
    }
    size_t count;
    const Item *items = bucket_apply(builder, child, first, next, &count);
    if (items) plan_items(builder, &plan, position, items, count), plan.may_merge |= count < kind_of(child);
  }
  if (plan.changed) make_node(builder, &plan, result);
  return plan.changed != 0;
}

void edit_partition(Builder *builder, Edition *edition, unsigned partition, const Write *first, const Write *end) {
  Piece piece;
  pass_write(builder, first);
  if (is_node(edition->root)) {
    if (!edit_node(builder, edition->root, PARTITION_BITS, first_levels(partition), first, end, &piece)) return;
  } else {
    size_t count;
    const Item *items = bucket_apply(builder, edition->root, first, end, &count);
    if (!items) return;
    make_subtree(builder, items, count, PARTITION_BITS, first_levels(partition), &piece);
  }
  edition->root = piece.ref;
  attach(builder, &edition->top, 0, &piece);
}
