// States, and how long their blocks live. A state never changes: the next one is built beside it, and shares with it
// all that no write touched. The store's newest commit, views, pins, snapshots and workers each simply hold a state.
//
// One partition of one state is an *edition*, and editions form a family tree. A block stays at one prefix all its
// life, so when an edition goes, its own blocks are those that neither its parent nor its child has at the same prefix.
// That needs no count in each block, which every copy would have to raise in all the children that it shares.
//
// Any thread may build, save or release a partition, but only one at a time. Any number may read meanwhile.
#ifndef ALDBARAN_STATE_H
#define ALDBARAN_STATE_H

#include "node.h"
#include "slabs.h"

typedef struct Edition {
  Ref root;
  // The root's hash, stamp and place, on side 0.
  Branch top;
  size_t holders;
  struct Edition *parent, *first_child, *next_sibling, *previous_sibling;
  // In its partition's list of those that wait for readers to leave.
  struct Edition *next_waiting;
  // A bit for each count of readers that has not been seen empty since it was last released.
  unsigned busy_counts;
  // The blocks that its parent has and it has not, or NULL. That spares the usual release a search.
  size_t replaced_count;
  Ref *replaced;
} Edition;

// In the place of a root.
enum { UNBUILT = 1, RELEASED = 2 };

// All zero is the empty state. An empty partition may have no edition.
typedef struct State {
  Ref roots[PARTITION_COUNT];
  Edition *editions[PARTITION_COUNT];
  // The state that is taking this one's partitions over, if any.
  const struct State *heir;
} State;

typedef struct {
  // The lookups under way in it, in any state. New ones take turns between the two counts, so that each empties now and
  // then however busy the partition is.
  uint64_t readers[2], turn;
  Edition *waiting;
} Partition;

typedef struct {
  Layout layout;
  bool prefetches;
  // Views may hold up to `view_bytes`, which make no other build fail.
  uint64_t max_bytes, view_bytes;
  // Each is set once.
  uint64_t has_blobs, is_closed;
  Partition partitions[PARTITION_COUNT];
  Slabs slabs;
} Tree;

void tree_init(Tree *tree, bool keeps_history, bool keeps_values, PageKind pages, bool prefetches, uint64_t max_bytes);

// Frees everything, once the lookups under way have ended. Later ones fail. The states are all that are not released.
void tree_close(Tree *tree, State *const *states, size_t state_count);

static inline bool has_partition(const State *state, unsigned partition) {
  const Ref root = load_word(&state->roots[partition]);
  return root != UNBUILT && root != RELEASED;
}

// A state that is yet to be built.
void state_init(State *state);

// Gives a state its partition. With `takes_over`, the base loses it.
void state_share(State *state, State *base, unsigned partition, bool takes_over);

// A twin of the base's edition, to be edited. NULL when out of memory.
Edition *edition_begin(Stock *stock, const State *base, unsigned partition);
void edition_note_replaced(Stock *stock, Edition *edition, const Ref *refs, size_t count);
void state_publish(State *state, unsigned partition, Edition *edition);

void state_release(Tree *tree, Stock *stock, State *state, unsigned partition);

// NULL when out of memory.
static inline uint8_t *block_take(const Layout *layout, Stock *stock, unsigned kind) {
  return stock_take(stock, layout->size[kind], layout->bytes[kind]);
}

// Frees one block, and none below it.
void block_free(Tree *tree, Stock *stock, Ref ref);

// Gives a new leaf its value. When out of memory, that is false and the value is empty.
bool value_set(Tree *tree, Stock *stock, Value *value, const uint8_t *bytes, uint32_t length);

#endif
