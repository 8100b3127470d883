#include "state.h"

#include <stdlib.h>

void tree_init(Tree *tree, bool keeps_history, bool keeps_values, PageKind pages, bool prefetches, uint64_t max_bytes) {
  memset(tree, 0, sizeof *tree);
  layout_init(&tree->layout, keeps_history, keeps_values);
  tree->slabs.pages = pages, tree->prefetches = prefetches, tree->max_bytes = max_bytes;
}

// With the C library's own header and rounding.
static int64_t blob_bytes(uint64_t length) { return (int64_t)((sizeof(Blob) + length + 23) / 16 * 16); }

bool value_set(Tree *tree, Stock *stock, Value *value, const uint8_t *bytes, uint32_t length) {
  value->length = length;
  // A size that the compiler knows is copied without a call.
  if (length == MAX_INLINE_BYTES) return memcpy(value->bytes, bytes, MAX_INLINE_BYTES), true;
  if (length < MAX_INLINE_BYTES) return memcpy(value->bytes, bytes, length), true;
  if (!(value->blob = malloc(sizeof(Blob) + length))) return value->length = 0, false;
  if (!load_word(&tree->has_blobs)) store_word(&tree->has_blobs, 1);
  value->blob->holders = 1;
  memcpy(value->blob + 1, bytes, length);
  stock->unreported_bytes += blob_bytes(length);
  return true;
}

static void drop_blobs(const Layout *layout, Stock *stock, Ref bucket) {
  for (unsigned i = 0; i < kind_of(bucket); i++) {
    const Value *value = value_of(layout, leaf_at(layout, bucket, i));
    if (value->length <= MAX_INLINE_BYTES || --value->blob->holders > 0) continue;
    stock->unreported_bytes -= blob_bytes(value->length);
    free(value->blob);
  }
}

void block_free(Tree *tree, Stock *stock, Ref ref) {
  const Layout *layout = &tree->layout;
  if (load_word(&tree->has_blobs) && !is_node(ref)) drop_blobs(layout, stock, ref);
  stock_give(stock, layout->size[kind_of(ref)], layout->bytes[kind_of(ref)], block_of(ref));
}

// A block, and what the two neighbouring editions have at its prefix.
typedef struct {
  Ref own, others[2];
} Orphan;

static inline Ref child_if_node(const Layout *layout, Ref ref, unsigned bits) {
  return is_node(ref) ? child_toward(layout, ref, bits) : 0;
}

// Frees a block that is in neither neighbour, and all such below it.
static void sweep(Tree *tree, Stock *stock, const Orphan *at) {
  const Layout *layout = &tree->layout;
  if (is_node(at->own)) {
    Orphan below[(1 << NODE_LEVELS) + 1];
    size_t count = 0;
    Ref previous = 0;
    UNROLL for (unsigned bits = 0; bits < 1 << NODE_LEVELS; bits++) {
      const Orphan child = {child_toward(layout, at->own, bits),
                            {child_if_node(layout, at->others[0], bits), child_if_node(layout, at->others[1], bits)}};
      below[count] = child;
      count +=
          (child.own != 0) & (child.own != previous) & (child.own != child.others[0]) & (child.own != child.others[1]);
      previous = child.own;
    }
    for (size_t i = 1; i < count; i++) {
      if (is_node(below[i].own)) PREFETCH(block_of(below[i].own)), PREFETCH(block_of(below[i].others[1]));
    }
    for (size_t i = 0; i < count; i++) sweep(tree, stock, &below[i]);
  }
  block_free(tree, stock, at->own);
}

static void free_all(Tree *tree, Stock *stock, const Ref *refs, size_t count) {
  enum { LOOKAHEAD = 8 };
  const Layout *layout = &tree->layout;
  if (!load_word(&tree->has_blobs)) {
    for (size_t i = 0; i < count; i++)
      stock_give(stock, layout->size[kind_of(refs[i])], layout->bytes[kind_of(refs[i])], block_of(refs[i]));
    return;
  }
  for (size_t i = 0; i < count; i++) {
    if (i + LOOKAHEAD < count && !is_node(refs[i + LOOKAHEAD])) prefetch_block(layout, refs[i + LOOKAHEAD]);
    block_free(tree, stock, refs[i]);
  }
}

static void forget_replaced(Stock *stock, Edition *edition) {
  stock->unreported_bytes -= (int64_t)(edition->replaced_count * sizeof(Ref));
  free(edition->replaced), edition->replaced = NULL, edition->replaced_count = 0;
}

static void adopt(Edition *parent, Edition *child) {
  child->parent = parent, child->previous_sibling = NULL;
  child->next_sibling = parent ? parent->first_child : NULL;
  if (child->next_sibling) child->next_sibling->previous_sibling = child;
  if (parent) parent->first_child = child;
}

static void disown(Edition *child) {
  if (child->previous_sibling) child->previous_sibling->next_sibling = child->next_sibling;
  else if (child->parent) child->parent->first_child = child->next_sibling;
  if (child->next_sibling) child->next_sibling->previous_sibling = child->previous_sibling;
}

// An addition, unlike a load, is ordered with a reader's own: either it is seen here, or it sees the root gone.
static inline unsigned busy_counts(Partition *partition) {
  return (add_word(&partition->readers[0], 0) > 0) + 2u * (add_word(&partition->readers[1], 0) > 0);
}

// An edition with several children stays, as it alone knows what they share.
static void let_go(Tree *tree, Stock *stock, Partition *partition, Edition *edition) {
  if (edition) edition->holders--;
  while (edition && edition->holders == 0 && !(edition->first_child && edition->first_child->next_sibling)) {
    if ((edition->busy_counts &= busy_counts(partition)) != 0) {
      edition->holders = 1, edition->next_waiting = partition->waiting, partition->waiting = edition;
      return;
    }
    Edition *parent = edition->parent, *child = edition->first_child;
    const Orphan root = {edition->root, {parent ? parent->root : 0, child ? child->root : 0}};
    if (!parent && child && child->replaced) free_all(tree, stock, child->replaced, child->replaced_count);
    else if (root.own && root.own != root.others[0] && root.own != root.others[1]) sweep(tree, stock, &root);
    disown(edition);
    if (child) adopt(parent, child), forget_replaced(stock, child);
    stock->unreported_bytes -= (int64_t)sizeof *edition;
    forget_replaced(stock, edition), free(edition);
    edition = parent;
  }
}

static void retry_waiting(Tree *tree, Stock *stock, Partition *partition) {
  Edition *next = partition->waiting;
  if (next && load_word(&partition->readers[!partition->turn]) == 0) store_word(&partition->turn, !partition->turn);
  partition->waiting = NULL;
  for (Edition *edition; (edition = next);) next = edition->next_waiting, let_go(tree, stock, partition, edition);
}

void state_release(Tree *tree, Stock *stock, State *state, unsigned partition) {
  Edition *edition = state->editions[partition];
  state->editions[partition] = NULL;
  store_word(&state->roots[partition], RELEASED);
  if (edition) edition->busy_counts = 3;
  retry_waiting(tree, stock, &tree->partitions[partition]);
  let_go(tree, stock, &tree->partitions[partition], edition);
}

void state_init(State *state) {
  memset(state, 0, sizeof *state);
  for (unsigned partition = 0; partition < PARTITION_COUNT; partition++) state->roots[partition] = UNBUILT;
}

void state_share(State *state, State *base, unsigned partition, bool takes_over) {
  Edition *edition = state->editions[partition] = base->editions[partition];
  store_word(&state->roots[partition], base->roots[partition]);
  if (takes_over) base->editions[partition] = NULL, store_word(&base->roots[partition], RELEASED);
  else if (edition) edition->holders++;
}

void edition_note_replaced(Stock *stock, Edition *edition, const Ref *refs, size_t count) {
  if (count == 0 || !(edition->replaced = malloc(count * sizeof *refs))) return;
  memcpy(edition->replaced, refs, (edition->replaced_count = count) * sizeof *refs);
  stock->unreported_bytes += (int64_t)(count * sizeof *refs);
}

Edition *edition_begin(Stock *stock, const State *base, unsigned partition) {
  Edition *parent = base->editions[partition], *edition = malloc(sizeof *edition);
  if (!edition) return NULL;
  *edition = (Edition){.holders = 1};
  if (parent) edition->root = parent->root, edition->top = parent->top;
  adopt(parent, edition);
  stock->unreported_bytes += (int64_t)sizeof *edition;
  return edition;
}

void state_publish(State *state, unsigned partition, Edition *edition) {
  state->editions[partition] = edition;
  store_word(&state->roots[partition], edition->root);
}

// Without blobs, the slabs hold all that a sweep would find.
static void forget_blocks(Edition *edition) {
  for (; edition && edition->root != 0; edition = edition->parent) edition->root = 0;
}

void tree_close(Tree *tree, State *const *states, size_t state_count) {
  if (add_word(&tree->is_closed, 1) > 1) return;
  Stock stock = {.slabs = &tree->slabs};
  for (unsigned partition = 0; partition < PARTITION_COUNT; partition++) {
    Partition *part = &tree->partitions[partition];
    for (size_t i = 0; i < state_count; i++) {
      if (!tree->has_blobs) forget_blocks(states[i]->editions[partition]);
      store_word(&states[i]->roots[partition], RELEASED);
    }
    while (busy_counts(part)) pause_thread();
    for (size_t i = 0; i < state_count; i++) state_release(tree, &stock, states[i], partition);
    // A lookup that came too late is still counted for a moment.
    while (part->waiting) retry_waiting(tree, &stock, part);
  }
  slabs_destroy(&tree->slabs);
}
