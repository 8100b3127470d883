// Copies changed nodes out for a snapshot, and takes their places back on a resume. For trees that keep history.
#ifndef ALDBARAN_SAVE_H
#define ALDBARAN_SAVE_H

#include "tree.h"

typedef struct {
  uint8_t *bytes;
  uint32_t length, capacity;
  uint32_t sequence;
} Stream;

// Appends the partition's unsaved entries. After STATUS_FULL, call again with a larger copy of the stream.
Status tree_save(Tree *tree, unsigned partition, Stream *stream);

// Keeps an unsaved leaf's journal offset, whose place its entry's address is about to take.
static inline void note_row(const Tree *tree, Slot slot) { *(uint64_t *)cell_in(tree, slot) = *place_of(slot); }

static inline void set_place(Slot slot, uint64_t place) {
  *place_of(slot) = place;
  *stamp_of(slot) &= ~(uint64_t)STAMP_UNSAVED;
}

typedef struct {
  uint32_t sequence, offset;
  // Whether labels for the node's children follow.
  uint32_t descends;
} Label;

// Marks nodes as saved, in the order node, right, left. Malformed if the labels do not fit the partition's shape.
Status tree_label(Tree *tree, unsigned partition, const Label *labels, size_t count);

#endif
