// The hashing that an edit leaves to be done, in waves of nodes that do not depend on each other.
//
// Hashing keeps the vector units busy and memory idle, and editing the reverse. So while one group of writes is hashed,
// a scout goes down the next group's paths, and the kernel prefetches what the scout finds.
#ifndef ALDBARAN_WAVES_H
#define ALDBARAN_WAVES_H

#include "sort.h"
#include "state.h"

// A bucket's leaves are wave 0, its lower forks 1 and 2, and its root BUCKET_WAVE. The waves from LATE_WAVE on wait for
// the end of a batch.
enum { BUCKET_WAVE = 3, LATE_WAVE = 256, WAVE_COUNT = LATE_WAVE + 64, GROUP_WRITES = 128 };

// As a salt, it makes a task copy the one hash at its input. No node has this depth.
enum { COPY_HASH = LEAF_DEPTH - 1 };

typedef struct {
  const uint8_t *input;
  uint8_t *output;
  uint64_t salt;
} Task;

typedef struct {
  Task *tasks;
  size_t count, capacity;
} Wave;

typedef struct {
  Ref ref;
  const Write *write;
  unsigned depth, next_depth;
} Sighting;

typedef struct {
  Hasher *hasher;
  const Tree *tree;
  // The scout also fetches the blocks that this will hand out, unless it is NULL.
  Stock *cold_stock;
  Wave waves[WAVE_COUNT];
  // Copies of the lower forks' hashes, for the buckets that keep them.
  Wave kept_forks;
  unsigned wave_end;
  // A ring. Those before `hinted` have had their time to arrive.
  Sighting sightings[GROUP_WRITES];
  size_t taken, hinted, sighted;
  unsigned hint_count, stock_depths[SIZE_COUNT];
  Ref last_sighted;
} Waves;

bool wave_grow(Wave *wave);

// Makes room for a bucket's worth of tasks.
static inline bool wave_reserve(Wave *wave) { return wave->count + BUCKET_LEAVES <= wave->capacity || wave_grow(wave); }

// Sends the scout after up to GROUP_WRITES writes to a state.
void waves_scout(Waves *waves, const State *base, const Write *writes, size_t count);

// Unless `is_last`, the waves that are still too thin for the lanes stay.
void waves_hash(Waves *waves, bool is_last);

void waves_destroy(Waves *waves);

#endif
