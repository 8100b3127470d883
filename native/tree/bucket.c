#include "bucket.h"

#include <stdlib.h>

typedef uint8_t Half[HASH_BYTES];

static Half *turn_page(Builder *builder) {
  HalfPage **next = builder->page ? &builder->page->next : &builder->first_page;
  if (!*next && !(*next = calloc(1, sizeof **next))) return NULL;
  builder->page = *next, builder->used_halves = 0;
  return builder->page->halves;
}

// Queues all of a new bucket's hashes but its root's.
ALWAYS_INLINE void queue_leaves(Builder *builder, Ref bucket, const unsigned count, Piece *piece) {
  const Layout *layout = &builder->tree->layout;
  const uint8_t *const block = block_of(bucket);
  const size_t leaf_bytes = layout->leaf_bytes;
  Waves *waves = &builder->waves;
  uint64_t stamps[BUCKET_LEAVES] = {0}, versions[BUCKET_HALVES], salt = 0;
  UNROLL for (unsigned i = 0; i < count; i++) stamps[i] = ((const Leaf *)(block + i * leaf_bytes))->stamp;
  const BucketShape shape = layout->shapes[count - 1][order_of_depths(stamps[0] & STAMP_DEPTH, stamps[1] & STAMP_DEPTH,
                                                                      stamps[2] & STAMP_DEPTH)];
  const bool has_halves = builder->page && builder->used_halves + BUCKET_HALVES <= PAGE_HALVES;
  Half *halves = has_halves ? builder->page->halves + builder->used_halves : turn_page(builder);
  *piece = (Piece){bucket, STAMP_PRESENT, 0, block, 0};
  if (!halves) {
    builder_fail(builder, STATUS_OUT_OF_MEMORY);
    return;
  }
  builder->used_halves += 2 * (count - 1);
  UNROLL for (unsigned i = 0; i < count; i++) {
    versions[shape.leaf_halves[i]] = stamps[i] & STAMP_VERSION;
    waves_add(waves, 0, block + i * leaf_bytes, halves[shape.leaf_halves[i]], stamps[i] | LEAF_DEPTH);
  }
  UNROLL for (unsigned rank = 0; rank + 1 < count; rank++) {
    const unsigned fork = count > 2 ? shape.forks[rank] : 0, half = shape.fork_halves[rank];
    salt = (versions[half] = larger(versions[2 * fork], versions[2 * fork + 1])) | (stamps[fork] & STAMP_DEPTH);
    if (rank + 2 == count) {
      const uint64_t place = layout->keeps_history ? ((const Leaf *)(block + fork * leaf_bytes))->fork_place : 0;
      *piece = (Piece){bucket, (salt & STAMP_VERSION) | STAMP_PRESENT, place, halves[2 * fork], salt};
      return;
    }
    waves_add(waves, 1 + rank, halves[2 * fork], halves[half], salt);
    if (layout->keeps_history) waves_add_copy(waves, BUCKET_WAVE, halves[half], fork_hash(layout, bucket, rank));
  }
}

static void queue_bucket(Builder *builder, Ref bucket, Piece *piece) {
  const Leaf *first = (const Leaf *)block_of(bucket);
  if (kind_of(bucket) == 4) queue_leaves(builder, bucket, 4, piece);
  else if (kind_of(bucket) == 3) queue_leaves(builder, bucket, 3, piece);
  else if (kind_of(bucket) == 2) queue_leaves(builder, bucket, 2, piece);
  else {
    const uint64_t place = builder->tree->layout.keeps_history ? first->place : 0;
    *piece =
        (Piece){bucket, (first->stamp & STAMP_VERSION) | STAMP_PRESENT, place, first->pair, first->stamp | LEAF_DEPTH};
  }
}

// The runs are in shared memory, so no offset in them is trusted.
static void fill_value(Builder *builder, Value *value, const Write *write) {
  value->length = 0;
  // The values of leaves from files come later.
  if (builder->leaves) return;
  const Run *run = &builder->runs[write->run];
  const size_t start = run->routed.tags[write->index].row >> 1;
  Row row;
  if (start > run->rows_bytes || !row_read(run->rows + start, run->rows + run->rows_bytes, &row))
    builder_fail(builder, STATUS_MALFORMED);
  else if (!value_set(builder->tree, &builder->stock, value, row.key + row.key_bytes, row.value_bytes))
    builder_fail(builder, STATUS_OUT_OF_MEMORY);
}

// All but the fork after the leaf.
ALWAYS_INLINE void fill_leaf(Builder *builder, Leaf *leaf, const Write *write) {
  const Layout *layout = &builder->tree->layout;
  const LeafList *list = builder->leaves;
  memcpy(leaf->pair, write->pair, PAIR_BYTES);
  leaf->stamp = (list ? (uint64_t)list->versions[write->index] : builder->version) << SALT_DEPTH_BITS;
  if (layout->keeps_values) fill_value(builder, value_of(layout, leaf), write);
  if (!layout->keeps_history) return;
  leaf->place = changed_now(builder);
  leaf->row = list ? (uint64_t)list->rows[2 * write->index + 1] : 0;
  if (list || builder->journal_offset < 0) return;
  memcpy(&leaf->row, row_place(&builder->runs[write->run].routed, write->index), sizeof leaf->row);
  leaf->row += (uint64_t)builder->journal_offset;
}

static inline void share_blob(const Layout *layout, const Leaf *leaf) {
  const Value *value = value_of(layout, leaf);
  if (value->length > MAX_INLINE_BYTES) value->blob->holders++;
}

bool bucket_overwrite(Builder *builder, Ref bucket, const Write *write, Piece *piece) {
  const Layout *layout = &builder->tree->layout;
  const Leaf *old = write->is_delete ? NULL : find_leaf(layout, bucket, write->pair);
  const unsigned count = kind_of(bucket);
  uint8_t *block = old ? block_take(layout, &builder->stock, count) : NULL;
  if (!block) return false;
  const Ref copy = ref_to(memcpy(block, block_of(bucket), count * layout->leaf_bytes), count);
  Leaf *leaf = (Leaf *)(block + ((const uint8_t *)old - block_of(bucket)));
  fill_leaf(builder, leaf, write);
  leaf->stamp |= fork_depth_after(old);
  for (unsigned i = 0; i < count && load_word(&builder->tree->has_blobs); i++) {
    if (leaf_at(layout, copy, i) != leaf) share_blob(layout, leaf_at(layout, copy, i));
  }
  if (layout->keeps_history) {
    const unsigned above =
        shape_of(layout, bucket)->forks_above[(uint32_t)((uint8_t *)leaf - block) / (uint32_t)layout->leaf_bytes];
    UNROLL for (unsigned fork = 0; fork < BUCKET_LEAVES - 1; fork++) {
      uint64_t unused, *place = above >> fork & 1 ? &leaf_at(layout, copy, fork)->fork_place : &unused;
      *place = changed_now(builder);
    }
  }
  queue_bucket(builder, copy, piece);
  return true;
}

// A fork between two old neighbours keeps its place, unless a write under it took effect.
static void keep_fork_places(const Layout *layout, Ref bucket, Item *items, size_t count, const uint8_t **deleted,
                             size_t deleted_count) {
  for (size_t i = 0; i + 1 < count; i++) {
    const Leaf *leaf = (const Leaf *)items[i].pair;
    if (items[i].write || items[i + 1].pair != items[i].pair + layout->leaf_bytes) continue;
    if (leaf == leaf_at(layout, bucket, kind_of(bucket) - 1)) continue;
    const unsigned depth = fork_depth_after(leaf);
    bool is_changed = false;
    for (size_t j = 0; j < deleted_count; j++) is_changed |= departure(deleted[j], leaf->pair) >= depth;
    for (size_t j = i; !is_changed && j-- > 0 && departure(items[j].pair, leaf->pair) >= depth;)
      is_changed = items[j].write != NULL;
    for (size_t j = i + 2; !is_changed && j < count && departure(items[j].pair, leaf->pair) >= depth; j++)
      is_changed = items[j].write != NULL;
    if (!is_changed) items[i].fork_place = leaf->fork_place;
  }
}

static inline int compare_hashes(const uint8_t *a, const uint8_t *b) {
  const uint64_t left = prefix_of(a), right = prefix_of(b);
  return left != right ? (left > right) - (left < right) : memcmp(a, b, HASH_BYTES);
}

Item *bucket_apply(Builder *builder, Ref bucket, const Write *first, const Write *end, size_t *count) {
  const Layout *layout = &builder->tree->layout;
  if (!scratch_reserve(&builder->items, (size_t)(end - first) + BUCKET_LEAVES, sizeof(Item)))
    return builder_fail(builder, STATUS_OUT_OF_MEMORY), NULL;
  Item *const items = builder->items.items, *item = items;
  const uint64_t changed = changed_now(builder);
  const uint8_t *deleted[BUCKET_LEAVES];
  size_t deleted_count = 0, put_count = 0;
  unsigned next = 0;
  for (const Write *write = first; write < end; write++) {
    int order = 1;
    while (next < kind_of(bucket) && (order = compare_hashes(leaf_at(layout, bucket, next)->pair, write->pair)) < 0)
      *item++ = (Item){leaf_at(layout, bucket, next++)->pair, NULL, changed};
    if (order == 0 && write->is_delete) deleted[deleted_count++] = write->pair;
    if (!write->is_delete) *item++ = (Item){write->pair, write, changed}, put_count++;
    next += order == 0;
  }
  if (put_count + deleted_count == 0) return NULL;
  while (next < kind_of(bucket)) *item++ = (Item){leaf_at(layout, bucket, next++)->pair, NULL, changed};
  *count = (size_t)(item - items);
  builder->added_keys += (int64_t)*count - kind_of(bucket);
  if (layout->keeps_history && bucket) keep_fork_places(layout, bucket, items, *count, deleted, deleted_count);
  return items;
}

void bucket_make(Builder *builder, const Item *items, size_t count, Piece *piece) {
  const Layout *layout = &builder->tree->layout;
  *piece = (Piece){0};
  if (count == 0) return;
  uint8_t *block = block_take(layout, &builder->stock, (unsigned)count);
  if (!block) {
    builder_fail(builder, STATUS_OUT_OF_MEMORY);
    return;
  }
  const Ref bucket = ref_to(block, (unsigned)count);
  for (size_t i = 0; i < count; i++) {
    Leaf *leaf = leaf_at(layout, bucket, i);
    if (items[i].write) fill_leaf(builder, leaf, items[i].write);
    else {
      memcpy(leaf, items[i].pair, layout->leaf_bytes);
      if (layout->keeps_values) share_blob(layout, leaf);
    }
    const unsigned depth = i + 1 < count ? departure(items[i].pair, items[i + 1].pair) : 0;
    leaf->stamp = (leaf->stamp & STAMP_VERSION) | (depth & STAMP_DEPTH);
    if (layout->keeps_history) leaf->fork_place = items[i].fork_place;
  }
  queue_bucket(builder, bucket, piece);
}

void bucket_merge(Builder *builder, Ref left, Ref right, Piece *piece) {
  const Layout *layout = &builder->tree->layout;
  const Ref sides[] = {left, right};
  Item items[BUCKET_LEAVES];
  size_t count = 0;
  for (unsigned side = 0; side < 2; side++) {
    for (unsigned i = 0; i < kind_of(sides[side]); i++) {
      const Leaf *leaf = leaf_at(layout, sides[side], i);
      const bool has_fork = layout->keeps_history && i + 1 < kind_of(sides[side]);
      items[count++] = (Item){leaf->pair, NULL, has_fork ? leaf->fork_place : changed_now(builder)};
    }
  }
  bucket_make(builder, items, count, piece);
}
