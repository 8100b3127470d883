#include "waves.h"

#include <stdlib.h>

bool waves_begin(Waves *waves) {
  if (waves->waves) return true;
  for (size_t i = 0; i < sizeof waves->hints / sizeof *waves->hints; i++) waves->hints[i] = (uintptr_t)waves;
  for (unsigned number = 0; number < HASH_BITS; number++) waves->sizes[number].room = WAVE_TASKS;
  // Few depths have any branch, and the others' pages are never touched.
  return (waves->waves = malloc(HASH_BITS * sizeof(Wave))) != NULL;
}

// Always writes as many lines as the largest block has, and counts those that this one does.
ALWAYS_INLINE uintptr_t *hint_block(uintptr_t *hints, uintptr_t start, size_t bytes) {
  UNROLL for (int i = 0; i < MAX_BLOCK_LINES; i++) hints[i] = start + 64 * i;
  return hints + (start % 64 + bytes + 63) / 64;
}

// Hints the blocks that a party has reached, each once.
static uintptr_t *hint_blocks(Waves *waves, uintptr_t *hints, const Ref *refs, size_t count) {
  const Layout *layout = &waves->tree->layout;
  const Stock *stock = waves->cold_stock;
  for (size_t i = 0; i < count; i++)
    hints = hint_block(hints, (uintptr_t)block_of(refs[i]), layout->bytes[kind_of(refs[i])]);
  for (size_t i = 0; stock && i < count; i++) {
    const unsigned size = layout->size[kind_of(refs[i])], depth = ++waves->stock_depths[size];
    if (depth > stock->counts[size]) continue;
    hints =
        hint_block(hints, (uintptr_t)stock->blocks[size][stock->counts[size] - depth], layout->bytes[kind_of(refs[i])]);
  }
  return hints;
}

// Takes a party one level down, or sends it off with the next writes.
static void advance_party(Waves *waves, Party *party) {
  const Layout *layout = &waves->tree->layout;
  const bool is_new = party->count == 0;
  const Write *writes = waves->unscouted;
  const size_t count = is_new ? (size_t)smaller((size_t)(waves->scouted_end - writes), PARTY_WRITES) : party->count;
  uintptr_t *hints = waves->hints + waves->queued;
  Ref reached[PARTY_WRITES + 1];
  reached[0] = 0;
  size_t reached_count = 0, kept = 0;
  for (size_t i = 0; i < count; i++) {
    Ref ref;
    uint64_t prefix;
    if (is_new) {
      const unsigned partition = (unsigned)(writes[i].prefix >> (64 - PARTITION_BITS));
      // The lowest bits say how many the first node takes.
      ref = waves->base->roots[partition],
      prefix = writes[i].prefix << PARTITION_BITS | (NODE_LEVELS - first_levels(partition));
      *hints++ = (uintptr_t)writes[i].pair;
      const Run *run = waves->runs ? &waves->runs[writes[i].run] : NULL;
      if (run)
        hints[0] = (uintptr_t)run->rows + run->routed.tags[writes[i].index].row / 2, hints[1] = hints[0] + 64,
        hints += 2;
    } else {
      ref = child_toward(layout, party->refs[i], (unsigned)(party->prefixes[i] >> (64 - NODE_LEVELS)));
      prefix = (party->prefixes[i] & ~(uint64_t)3) << (NODE_LEVELS - (party->prefixes[i] & 3));
    }
    reached_count += (ref != reached[reached_count]) & (ref != 0);
    reached[reached_count] = ref ? ref : reached[reached_count];
    party->refs[kept] = ref, party->prefixes[kept] = prefix, kept += is_node(ref);
  }
  if (is_new) waves->unscouted += count;
  waves->walking_count += (unsigned)kept - party->count, party->count = (unsigned)kept;
  waves->queued = (size_t)(hint_blocks(waves, hints, reached + 1, reached_count) - waves->hints);
  party->ready_at = waves->queued + HINT_COUNT / 4;
}

static inline bool is_scouting(const Waves *waves) {
  return waves->walking_count > 0 || waves->unscouted < waves->scouted_end;
}

static inline bool has_hints(const Waves *waves) { return is_scouting(waves) || waves->issued < waves->queued; }

// The next `count` hints, which the caller issues.
static const uintptr_t *take_hints(Waves *waves, size_t count) {
  if (waves->issued + HINT_COUNT > QUEUE_HINTS) {
    memmove(waves->hints, waves->hints + waves->issued, (waves->queued - waves->issued) * sizeof *waves->hints);
    for (Party *party = waves->parties; party < waves->parties + PARTY_COUNT; party++)
      party->ready_at -= (size_t)smaller(party->ready_at, waves->issued);
    waves->queued -= waves->issued, waves->issued = 0;
  }
  for (; waves->queued < waves->issued + count && is_scouting(waves); waves->next_party++) {
    Party *party = &waves->parties[waves->next_party % PARTY_COUNT];
    if (party->count > 0 && party->ready_at > waves->issued) break;
    if (party->count > 0 || waves->unscouted < waves->scouted_end) advance_party(waves, party);
  }
  for (; waves->queued < waves->issued + count; waves->queued++) waves->hints[waves->queued] = (uintptr_t)waves;
  return waves->hints + (waves->issued += count) - count;
}

void waves_scout(Waves *waves, const State *base, const Write *writes, size_t count) {
  if (!waves->tree->prefetches) return;
  waves->base = base, waves->unscouted = writes, waves->scouted_end = writes + count;
  memset(waves->stock_depths, 0, sizeof waves->stock_depths);
  for (unsigned size = 0; waves->cold_stock && count == GROUP_WRITES && size < SIZE_COUNT; size++) {
    if (waves->cold_stock->counts[size] < GROUP_WRITES) stock_refill(waves->cold_stock, size);
  }
}

// A kernel that prefetches faster than memory answers has to wait. So it gets about as many hints as the edit needs for
// each hash, which is twice as many if its new blocks are cold too.
static void give_hints(Waves *waves, Lanes *lanes, unsigned lane_count) {
  enum { SLOTS = 2 * HINTS_PER_LANE, WARM_HINTS = 5 };
  if (waves->cold_stock) {
    memcpy(lanes->hints, take_hints(waves, lane_count * HINTS_PER_LANE), sizeof lanes->hints);
    return;
  }
  const uintptr_t *hints = take_hints(waves, (lane_count + 1) / 2 * WARM_HINTS);
  for (int pair = 0; pair < LANE_COUNT / 2; pair++)
    memcpy(lanes->hints + pair * SLOTS, hints + pair * WARM_HINTS, WARM_HINTS * sizeof *hints);
}

static void hash_wave(Waves *waves, unsigned number) {
  const Wave *wave = &waves->waves[number];
  const size_t count = waves->sizes[number].count;
  Lanes *lanes = &waves->hasher->lanes;
  for (size_t i = count + waves->sizes[number].room; i < WAVE_TASKS; i++)
    memcpy(wave->outputs[i], wave->inputs[i], HASH_BYTES);
  for (size_t first = 0; first < count; first += LANE_COUNT) {
    const unsigned lane_count = (unsigned)smaller(count - first, LANE_COUNT);
    memcpy(lanes->block, wave->inputs + first, sizeof lanes->block);
    memcpy(lanes->output, wave->outputs + first, sizeof lanes->output);
    uint32_t salts[2][LANE_COUNT];
    for (int half = 0; half < 2; half++) memcpy(salts[half], wave->salts[half] + first, sizeof salts[half]);
    for (int half = 0; half < 2; half++)
      for (int lane = 0; lane < LANE_COUNT; lane++)
        lanes->state[4 + half][lane] = INITIAL_STATE[4 + half] ^ salts[half][lane];
    // Otherwise the last hints are issued again, which costs little.
    if (has_hints(waves)) give_hints(waves, lanes, lane_count);
    hasher_flush(waves->hasher, lane_count);
  }
  waves->sizes[number].count = 0, waves->sizes[number].room = WAVE_TASKS;
}

void waves_hash(Waves *waves, bool is_whole) {
  for (unsigned number = 0; number <= BUCKET_WAVE; number++) hash_wave(waves, number);
  // The deepest waves are thin too, but all the others wait for them.
  for (bool was_full = false; waves->deepest >= PARTITION_BITS; waves->deepest--) {
    const bool is_full = waves->sizes[waves->deepest].count >= LANE_COUNT;
    if (!is_whole && (waves->deepest < waves->late_depth || (was_full && !is_full))) break;
    hash_wave(waves, waves->deepest), was_full |= is_full;
  }
  // With no hashing left to hide behind, the scout still has many paths under way at once.
  while (has_hints(waves)) {
    const uintptr_t *hints = take_hints(waves, HINT_COUNT / 4);
    for (unsigned i = 0; i < HINT_COUNT / 4; i++) PREFETCH((const void *)hints[i]);
  }
}

void waves_destroy(Waves *waves) { free(waves->waves); }
