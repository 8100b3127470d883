// The notes of where the files have each node, which are all that ever changes in a state. For trees that keep history.
#ifndef ALDBARAN_PLACES_H
#define ALDBARAN_PLACES_H

#include "state.h"

typedef struct {
  uint32_t sequence, offset;
  // Whether labels for the node's children follow.
  uint32_t descends;
} Label;

// Marks nodes as saved, in the order node, right, left. False if the labels do not fit the partition's shape.
bool places_label(const Layout *layout, const State *state, unsigned partition, const Label *labels, size_t count);

// A block that was copied before its notes were made lacks them. This gives `later` the notes of all the nodes that it
// has in common with `earlier`, and that no commit above `version` has changed.
void places_inherit(const Layout *layout, const State *later, const State *earlier, unsigned partition,
                    uint64_t version);

typedef struct {
  uint8_t *bytes;
  uint32_t length, capacity;
  uint32_t sequence;
} Stream;

// Appends the partition's unsaved entries, and notes their places. After STATUS_FULL, call again with a larger copy of
// the stream.
Status save_partition(const Tree *tree, const State *state, unsigned partition, Stream *stream);

#endif
