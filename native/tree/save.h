// Copies a state's unsaved nodes out for a snapshot, and notes their places. For trees that keep history.
#ifndef ALDBARAN_SAVE_H
#define ALDBARAN_SAVE_H

#include "state.h"

typedef struct {
  uint8_t *bytes;
  uint32_t length, capacity;
  uint32_t sequence;
} Stream;

// Appends the partition's unsaved entries. After STATUS_FULL, call again with a larger copy of the stream.
Status save_partition(const Tree *tree, const State *state, unsigned partition, Stream *stream);

#endif
