// The hashing that an edit leaves to be done, in waves of nodes that do not depend on each other.
//
// Hashing keeps the vector units busy and memory idle, and editing the reverse. So while one group of writes is hashed,
// a scout goes down the next group's paths, and the kernel prefetches what the scout finds.
#ifndef ALDBARAN_WAVES_H
#define ALDBARAN_WAVES_H

#include "sort.h"
#include "state.h"

// A bucket's leaves are wave 0, its lower forks 1 and 2, and its root BUCKET_WAVE. Then come the branches, deepest
// first, each in the wave of its depth.
enum { BUCKET_WAVE = 3, GROUP_WRITES = 128, WAVE_TASKS = 4 * GROUP_WRITES + 3 * LANE_COUNT };

// In the place of a salt: the hash is only passed on. No node has this depth.
enum { COPY_HASH = LEAF_DEPTH - 1 };

// As the kernel's lanes have them. Copies are listed from the end.
typedef struct {
  const uint8_t *inputs[WAVE_TASKS];
  uint8_t *outputs[WAVE_TASKS];
  uint32_t salts[2][WAVE_TASKS];
} Wave;

// Some writes that the scout takes one level down at a time.
enum { PARTY_WRITES = 16, PARTY_COUNT = GROUP_WRITES / PARTY_WRITES };
typedef struct {
  Ref refs[PARTY_WRITES + 1];
  // What is left of each key hash's prefix.
  uint64_t prefixes[PARTY_WRITES + 1];
  unsigned count;
  // Its blocks have come once this many hints are issued.
  size_t ready_at;
} Party;

enum { QUEUE_HINTS = 1024, MAX_BLOCK_LINES = 14 };

typedef struct {
  Hasher *hasher;
  const Tree *tree;
  // The scout also fetches the blocks that this will hand out, unless it is NULL.
  Stock *cold_stock;
  // And the writes' rows in these.
  const Run *runs;
  // The waves above this depth wait for the end of a batch, as do those that are too thin for the lanes.
  unsigned late_depth, deepest;
  Wave *waves;
  // For each wave, how many more tasks fit, and how many are to be hashed.
  struct {
    uint16_t room, count;
  } sizes[HASH_BITS];
  // The writes that the scout has yet to start on.
  const State *base;
  const Write *unscouted, *scouted_end;
  Party parties[PARTY_COUNT];
  unsigned next_party, walking_count, stock_depths[SIZE_COUNT];
  size_t issued, queued;
  uintptr_t hints[QUEUE_HINTS + 2 * PARTY_WRITES * MAX_BLOCK_LINES + HINT_COUNT];
} Waves;

// False when out of memory.
bool waves_begin(Waves *waves);

// Sends the scout after up to GROUP_WRITES writes to a state.
void waves_scout(Waves *waves, const State *base, const Write *writes, size_t count);

// Unless `is_whole`, the late waves stay.
void waves_hash(Waves *waves, bool is_whole);

// All that a task needs is queued before it, so the waves can be hashed whenever one is full.
ALWAYS_INLINE void waves_add(Waves *waves, unsigned number, const uint8_t *input, uint8_t *output, uint64_t salt) {
  Wave *wave = &waves->waves[number];
  const size_t at = waves->sizes[number].count++;
  wave->inputs[at] = input, wave->outputs[at] = output;
  wave->salts[0][at] = (uint32_t)salt, wave->salts[1][at] = (uint32_t)(salt >> 32);
  if (number > BUCKET_WAVE) waves->deepest = (unsigned)larger(waves->deepest, number);
  if (--waves->sizes[number].room == 0) waves_hash(waves, true);
}

static inline void waves_add_copy(Waves *waves, unsigned number, const uint8_t *input, uint8_t *output) {
  const size_t at = waves->sizes[number].count + --waves->sizes[number].room;
  waves->waves[number].inputs[at] = input, waves->waves[number].outputs[at] = output;
  waves->deepest = (unsigned)larger(waves->deepest, number);
  if (waves->sizes[number].room == 0) waves_hash(waves, true);
}

void waves_destroy(Waves *waves);

#endif
