#include "layer.h"

enum { LOOKAHEAD = 16 };

typedef enum { NOTHING, LEAF, DEEPER_NODE, NODE, FORK } Content;

// One side of a new fork, and the writes under it.
typedef struct {
  uint32_t holder, side, first, end;
  // What is there before the writes. The source of a leaf or a deeper node is the hash of a key under it.
  Content content;
  const void *source;
} Visit;

static inline const Fork *follow(const LayerBuilder *builder, Link link) {
  return fork_behind(builder->below, builder->below_count, link);
}

// Heights wrap around, so no link to a layer that is gone may be handed on.
static inline void copy_fork(const LayerBuilder *builder, Fork *target, const Fork *source) {
  *target = *source;
  for (int side = 0; side < 2; side++) {
    if (!follow(builder, target->link[side])) target->link[side].fork = IN_TREE;
  }
}

static inline void set_side(Fork *fork, unsigned side, const uint8_t *hash, uint64_t stamp, Link link) {
  memcpy(fork->hash[side], hash, HASH_BYTES);
  fork->stamp[side] = stamp, fork->link[side] = link;
}

static inline void copy_from_tree(Fork *fork, Slot slot) {
  set_side(fork, slot & 1, hash_of(slot), *stamp_of(slot), (Link){0, IN_TREE});
}

Status layer_begin(LayerBuilder *builder) {
  const Tree *tree = builder->tree;
  const Layer *below = builder->below_count > 0 ? builder->below[builder->below_count - 1] : NULL;
  Layer *layer = builder->layer;
  layer->height = below ? below->height + 1 : 0;
  layer->fork_count = root_holder(tree, tree->options.end_partition - 1) + 1;
  if (!scratch_reserve(&layer->forks, layer->fork_count, sizeof(Fork))) return STATUS_OUT_OF_MEMORY;
  for (uint32_t i = 0; below && i < layer->fork_count; i++) copy_fork(builder, fork_at(layer, i), fork_at(below, i));
  for (unsigned partition = tree->options.first_partition; !below && partition < tree->options.end_partition;
       partition++)
    copy_from_tree(fork_at(layer, root_holder(tree, partition)), placed_slot(tree, PARTITION_BITS, partition));
  return STATUS_OK;
}

// What the tree has under the first `depth` bits of the write's key.
static inline Content find_in_tree(const Tree *tree, const Write *write, unsigned depth, const void **source) {
  unsigned bucket_depth = bucket_depth_of(tree, write->prefix);
  if (depth < bucket_depth) return *source = placed_node(tree, depth, write->prefix >> (64 - depth)), NODE;
  Slot slot = placed_slot(tree, bucket_depth, write->prefix >> (64 - bucket_depth));
  while (holds_node(slot) && depth_of(slot) < depth)
    slot = slot_of(node_in(tree, slot), bit_at(write->pair, depth_of(slot)));
  if (!*stamp_of(slot)) return NOTHING;
  if (holds_node(slot) && depth_of(slot) == depth) return *source = node_in(tree, slot), NODE;
  Content content = holds_node(slot) ? DEEPER_NODE : LEAF;
  while (holds_node(slot)) slot = slot_of(node_in(tree, slot), 0);
  return *source = leaf_in(tree, slot)->key_hash, content;
}

static inline void find_source(const LayerBuilder *builder, Visit *visit, const Write *writes, unsigned depth) {
  const Fork *holder = fork_at(builder->layer, visit->holder);
  Link link = holder->link[visit->side];
  if (!holder->stamp[visit->side]) visit->content = NOTHING;
  else if ((visit->source = follow(builder, link))) visit->content = link.fork & HOLDS_LEAF ? LEAF : FORK;
  else visit->content = find_in_tree(builder->tree, &writes[visit->first], depth, &visit->source);
  if (!builder->tree->options.prefetches || visit->content == NOTHING) return;
  if (visit->content == NODE) prefetch_node(builder->tree, visit->source);
  else PREFETCH(visit->source), prefetch_past(visit->source, visit->content == FORK ? sizeof(Fork) - 1 : 0);
}

// Gives the visited side a fork of this layer, and lists the visits to that. Returns the end of the list, or NULL.
static inline Visit *descend(const LayerBuilder *builder, const Visit *visit, const Write *writes, unsigned depth,
                             Visit *next) {
  Layer *layer = builder->layer;
  uint32_t index = layer->fork_count++, side = visit->side;
  Fork *holder = fork_at(layer, visit->holder), *fork = fork_at(layer, index);
  const Write *first = &writes[visit->first];
  bool is_alone =
      visit->content == NOTHING || (visit->content == LEAF && !memcmp(visit->source, first->pair, HASH_BYTES));
  if (is_alone && visit->end - visit->first == 1) {
    memcpy(fork->hash, first->pair, PAIR_BYTES);
    holder->stamp[side] = first->stamp, holder->link[side] = (Link){layer->height, index | HOLDS_LEAF};
    return next;
  }
  // Distinct keys part before this, unless another thread is changing their hashes.
  if (depth == HASH_BITS) return NULL;
  fork->stamp[0] = fork->stamp[1] = 0;
  if (visit->content == FORK) copy_fork(builder, fork, visit->source);
  else if (visit->content == NODE)
    copy_from_tree(fork, slot_of(visit->source, 0)), copy_from_tree(fork, slot_of(visit->source, 1));
  else if (visit->content != NOTHING)
    set_side(fork, bit_at(visit->source, depth), holder->hash[side], holder->stamp[side], holder->link[side]);
  holder->link[side] = (Link){layer->height, index};

  uint32_t middle = visit->end;
  for (uint32_t i = visit->first; i < visit->end; i++) middle -= side_of(&writes[i], depth);
  *next = (Visit){.holder = index, .side = 0, .first = visit->first, .end = middle};
  next += middle > visit->first;
  *next = (Visit){.holder = index, .side = 1, .first = middle, .end = visit->end};
  return next + (middle < visit->end);
}

static void hash_level(const LayerBuilder *builder, const Visit *visit, const Visit *end, unsigned depth) {
  unsigned lane = 0;
  for (; visit < end; visit++) {
    Fork *holder = fork_at(builder->layer, visit->holder);
    Link link = holder->link[visit->side];
    const Fork *fork = fork_at(builder->layer, link.fork & ~(uint32_t)HOLDS_LEAF);
    uint64_t *stamp = &holder->stamp[visit->side], salt = *stamp | LEAF_DEPTH;
    if (link.fork & HOLDS_LEAF) {
      if (!*stamp) continue;
    } else if (fork->stamp[0] && fork->stamp[1]) {
      salt = ((fork->stamp[0] > fork->stamp[1] ? fork->stamp[0] : fork->stamp[1]) & STAMP_VERSION) | depth;
      *stamp = salt | STAMP_PRESENT;
    } else {
      set_side(holder, visit->side, fork->hash[!fork->stamp[0]], fork->stamp[!fork->stamp[0]], link);
      continue;
    }
    hasher_set_lane(builder->hasher, lane, fork->hash[0], salt, holder->hash[visit->side]);
    if (++lane == LANE_COUNT) hasher_flush(builder->hasher, lane), lane = 0;
  }
  hasher_flush(builder->hasher, lane);
}

Status layer_write(LayerBuilder *builder, const Write *writes, size_t count) {
  Layer *layer = builder->layer;
  if (!scratch_reserve(&builder->visits, PARTITION_COUNT, sizeof(Visit))) return STATUS_OUT_OF_MEMORY;
  // The visits at each depth follow those at the one before.
  size_t starts[HASH_BITS + 3], end = starts[PARTITION_BITS] = 0;
  Visit *visits = builder->visits.items;
  for (uint32_t first = 0, next = 0; first < count; first = next) {
    unsigned partition = (unsigned)(writes[first].prefix >> (64 - PARTITION_BITS));
    while (next < count && writes[next].prefix >> (64 - PARTITION_BITS) == partition) next++;
    visits[end++] = (Visit){root_holder(builder->tree, partition), partition & 1, first, next, NOTHING, NULL};
  }
  const uint32_t forks_before = layer->fork_count;
  unsigned depth = PARTITION_BITS;
  for (; (starts[depth + 1] = end) > starts[depth]; depth++) {
    size_t size = end - starts[depth];
    if (layer->fork_count + size >= HOLDS_LEAF ||
        !scratch_reserve(&layer->forks, layer->fork_count + size, sizeof(Fork)) ||
        !scratch_reserve(&builder->visits, end + 2 * size + 1, sizeof(Visit)))
      return STATUS_OUT_OF_MEMORY;
    visits = builder->visits.items;
    Visit *level = visits + starts[depth], *next = visits + end;
    for (size_t i = 0; i < size + LOOKAHEAD; i++) {
      if (i < size) find_source(builder, &level[i], writes, depth);
      if (i >= LOOKAHEAD && !(next = descend(builder, &level[i - LOOKAHEAD], writes, depth, next)))
        return STATUS_MALFORMED;
    }
    end = (size_t)(next - visits);
  }
  while (depth-- > PARTITION_BITS) hash_level(builder, visits + starts[depth], visits + starts[depth + 1], depth);
  if (!builder->is_kept) layer->fork_count = forks_before;
  // Like a commit, it fails on keys that the tree has no room for.
  uint64_t added_bytes = builder->added_bytes;
  for (const Visit *visit = visits; visit < visits + end; visit++)
    added_bytes +=
        sizeof(Leaf) * (visit->content == NOTHING && visit->end - visit->first == 1 && writes[visit->first].stamp);
  builder->added_bytes = added_bytes;
  return added_bytes == 0 || tree_bytes(builder->tree) + added_bytes <= builder->tree->options.max_bytes
             ? STATUS_OK
             : STATUS_OUT_OF_MEMORY;
}

uint64_t layer_root(const LayerBuilder *builder, unsigned partition, const uint8_t **hash) {
  const Fork *holder = fork_at(builder->layer, root_holder(builder->tree, partition));
  return *hash = holder->hash[partition & 1], holder->stamp[partition & 1];
}
