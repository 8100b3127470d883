#include "waves.h"

#include <stdlib.h>

bool wave_grow(Wave *wave) {
  const size_t capacity = 2 * wave->capacity + 64;
  Task *tasks = realloc(wave->tasks, capacity * sizeof *tasks);
  if (tasks) wave->tasks = tasks, wave->capacity = capacity;
  return tasks != NULL;
}

// Always writes as many lines as the largest block has, and counts those that this one does.
ALWAYS_INLINE uintptr_t *hint_block(uintptr_t *hints, uintptr_t start, size_t bytes) {
  enum { MAX_LINES = 13 };
  UNROLL for (int i = 0; i < MAX_LINES; i++) hints[i] = start + 64 * i;
  return hints + (bytes > 0) * ((start % 64 + bytes + 63) / 64);
}

// Hints a block, and keeps a node for the step below it.
ALWAYS_INLINE uintptr_t *sight(Waves *waves, uintptr_t *hints, Sighting sighting) {
  const Layout *layout = &waves->tree->layout;
  const unsigned kind = sighting.ref == waves->last_sighted ? 0 : kind_of(sighting.ref);
  waves->last_sighted = sighting.ref;
  hints = hint_block(hints, (uintptr_t)block_of(sighting.ref), layout->bytes[kind]);
  if (waves->cold_stock && kind > 0) {
    const unsigned size = layout->size[kind], depth = ++waves->stock_depths[size];
    const Stock *stock = waves->cold_stock;
    if (depth <= stock->counts[size])
      hints = hint_block(hints, (uintptr_t)stock->blocks[size][stock->counts[size] - depth], layout->bytes[kind]);
  }
  waves->sightings[waves->sighted % GROUP_WRITES] = sighting;
  waves->sighted += is_node(sighting.ref);
  return hints;
}

// Fills the hints of `lane_count` lanes. What does not fit stays for the next time.
static void advance_scout(Waves *waves, unsigned lane_count) {
  const Layout *layout = &waves->tree->layout;
  uintptr_t *const first = waves->hasher->lanes.hints, *const limit = first + lane_count * HINTS_PER_LANE;
  uintptr_t *hints = first + waves->hint_count;
  while (hints < limit && waves->taken < waves->hinted) {
    Sighting next = waves->sightings[waves->taken++ % GROUP_WRITES];
    if (next.depth == 0) *hints++ = (uintptr_t)next.write->pair;
    else next.ref = child_toward(layout, next.ref, bits_of(next.write, next.depth, NODE_LEVELS));
    const unsigned partition = (unsigned)(next.write->prefix >> (64 - PARTITION_BITS));
    const unsigned levels = next.depth == 0 ? first_levels(partition) : (unsigned)NODE_LEVELS;
    hints = sight(waves, hints, (Sighting){next.ref, next.write, next.next_depth, next.next_depth + levels});
  }
  waves->hint_count = (unsigned)(hints - first);
  waves->hinted = waves->sighted;
  // What lies past the last block's lines was never meant.
  for (uintptr_t *end = hints + 16; hints < limit && hints < end; hints++) *hints = (uintptr_t)first;
}

static void drop_hints(Waves *waves, unsigned count) {
  uintptr_t *hints = waves->hasher->lanes.hints;
  waves->hint_count -= (unsigned)smaller(count, waves->hint_count);
  memmove(hints, hints + count, waves->hint_count * sizeof *hints);
}

static void flush(Waves *waves, unsigned lane_count) {
  advance_scout(waves, lane_count);
  hasher_flush(waves->hasher, lane_count);
  drop_hints(waves, lane_count * HINTS_PER_LANE);
}

void waves_scout(Waves *waves, const State *base, const Write *writes, size_t count) {
  if (!waves->tree->prefetches) return;
  count = (size_t)smaller(count, GROUP_WRITES);
  for (size_t i = 0; i < count; i++)
    waves->sightings[i] =
        (Sighting){base->roots[writes[i].prefix >> (64 - PARTITION_BITS)], &writes[i], 0, PARTITION_BITS};
  waves->taken = 0, waves->hinted = waves->sighted = count;
  memset(waves->stock_depths, 0, sizeof waves->stock_depths);
  for (unsigned size = 0; waves->cold_stock && count == GROUP_WRITES && size < SIZE_COUNT; size++) {
    if (waves->cold_stock->counts[size] < GROUP_WRITES) stock_refill(waves->cold_stock, size);
  }
}

static void hash_wave(Waves *waves, Wave *wave) {
  Hasher *hasher = waves->hasher;
  unsigned lane = 0;
  for (size_t i = 0, count = wave->count; i < count; i++) {
    const Task task = wave->tasks[i];
    if (task.salt == COPY_HASH) {
      memcpy(task.output, task.input, HASH_BYTES);
      continue;
    }
    hasher_set_lane(hasher, lane, task.input, task.salt, task.output);
    if (++lane == LANE_COUNT) flush(waves, lane), lane = 0;
  }
  if (lane > 0) flush(waves, lane);
  wave->count = 0;
}

void waves_hash(Waves *waves, bool is_last) {
  for (unsigned number = 0; number <= BUCKET_WAVE; number++) hash_wave(waves, &waves->waves[number]);
  hash_wave(waves, &waves->kept_forks);
  for (unsigned number = BUCKET_WAVE + 1; number < waves->wave_end; number++) {
    if (!is_last && (number >= LATE_WAVE || waves->waves[number].count < LANE_COUNT)) break;
    hash_wave(waves, &waves->waves[number]);
  }
  if (is_last) waves->wave_end = 0;
  // With no hashing left to hide behind, the scout still has many paths under way at once.
  while (waves->taken < waves->sighted || waves->hint_count > 0) {
    advance_scout(waves, LANE_COUNT);
    for (unsigned i = 0; i < waves->hint_count; i++) PREFETCH((const void *)waves->hasher->lanes.hints[i]);
    waves->hint_count = 0;
  }
}

void waves_destroy(Waves *waves) {
  for (unsigned number = 0; number < WAVE_COUNT; number++) free(waves->waves[number].tasks);
  free(waves->kept_forks.tasks);
}
