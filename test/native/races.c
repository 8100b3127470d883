// Builders on several threads make a chain of states, each in its own partitions, and save and release them. Meanwhile
// readers look keys up in states that are held, unbuilt, released and taken over, until after the tree is closed. For
// ThreadSanitizer and ASan.
#define _GNU_SOURCE
#include <pthread.h>

#include "model.h"

enum { BUILDERS = 2, READERS = 2, ROUNDS = 240, PINNED = 10, BATCH = 6, READS_PER_ROUND = 12 };

static Tree *tree;
static Shard shards[BUILDERS];
static State *states[ROUNDS + 1];
static Model models[ROUNDS + 1];
static Writes blocks[ROUNDS + 1];
static uint64_t rounds_built[BUILDERS], is_closing, is_closed;
// Relaxed, so that pacing the threads puts no order between them that could hide a race.
static uint64_t batch_count, refused_count, inherited_count;

static uint64_t tally(uint64_t *count, unsigned step) { return __atomic_add_fetch(count, step, __ATOMIC_RELAXED); }

static void await_reads(unsigned count) {
  for (const uint64_t enough = tally(&batch_count, 0) + count; tally(&batch_count, 0) < enough;) pause_thread();
}

// The other states are released two rounds later.
static bool is_taken_over(unsigned round) { return round % 3 != PINNED % 3; }

static void *build_all(void *argument) {
  Shard *shard = argument;
  const unsigned index = (unsigned)(shard - shards), share = PARTITIONS / BUILDERS;
  for (unsigned round = 1; round <= ROUNDS; round++) {
    const Job job = {states[round], states[round - 1], index * share, (index + 1) * share, is_taken_over(round - 1)};
    Block block = {blocks[round].runs, blocks[round].run_count, round, round % 2 ? -1 : 0, 0};
    CHECK(block_build(&shard->builder, &job, &block, no_roots(shard)) == STATUS_OK);
    block.journal_offset = 0;
    if (round % 2) CHECK(block_note_rows(&shard->builder, &job, &block, no_roots(shard)) == STATUS_OK);
    for (unsigned p = job.first; !job.takes_over && p < job.end; p++) {
      free(save_growing(tree, job.base, p, round).bytes);
      places_inherit(&tree->layout, job.state, job.base, p, round - 1);
    }
    if (round >= 2 && round - 2 != PINNED && !is_taken_over(round - 2))
      release_range(shard, states[round - 2], job.first, job.end);
    // Blocks pass from one thread to the other through the slabs.
    for (unsigned size = 0; size < SIZE_COUNT; size++) {
      if (shard->builder.stock.counts[size] >= BUNDLE_BLOCKS) stock_return_bundle(&shard->builder.stock, size);
    }
    store_word(&rounds_built[index], round);
    await_reads(READS_PER_ROUND);
  }
  return NULL;
}

// The leaf must be the state's own, or that of an heir.
static void check_leaf(const Leaf *leaf, uint32_t key, unsigned round, bool follows_heirs) {
  for (; !is_leaf_of(&tree->layout, leaf, &models[round], key); round++) {
    CHECK(follows_heirs && states[round]->heir);
    tally(&inherited_count, 1);
  }
  // As a read from the files does.
  if (leaf) (void)load_word(&leaf->place), (void)load_word(&leaf->row);
}

static void *read_all(void *argument) {
  uint64_t seed = (uintptr_t)argument;
  for (unsigned after_closing = 0; after_closing < 100;) {
    const bool was_closed = load_word(&is_closed), follows_heirs = random_below(&seed, 2);
    const uint64_t built = smaller(load_word(&rounds_built[0]), load_word(&rounds_built[BUILDERS - 1]));
    const uint64_t near = smaller(larger(built + random_below(&seed, 5), 2) - 2, ROUNDS);
    const unsigned round = random_below(&seed, 4) ? (unsigned)near : PINNED, count = 1 + random_below(&seed, BATCH);
    Lookup lookups[BATCH];
    uint32_t keys[BATCH];
    for (unsigned i = 0; i < count; i++) lookups[i].key_hash = key_hashes[keys[i] = random_below(&seed, KEYS)];
    const bool is_found = lookups_begin(tree, states[round], follows_heirs, lookups, count);
    // A reader may lose its processor at any time.
    if (random_below(&seed, 8) == 0) pause_thread();
    for (unsigned i = 0; is_found && i < count; i++) check_leaf(lookups[i].leaf, keys[i], round, follows_heirs);
    lookups_end(lookups, count);
    CHECK(is_found ? !was_closed : round != PINNED || built < PINNED || load_word(&is_closing));
    tally(&refused_count, !is_found), after_closing += was_closed;
    if (tally(&batch_count, 1) % 8 == 0) pause_thread();
  }
  return NULL;
}

static void race(bool keeps_values, uint64_t seed) {
  tree = new_tree(true, keeps_values, true, NO_LIMIT);
  make_up_keys(&seed);
  states[0] = empty_state();
  for (unsigned round = 1; round <= ROUNDS; round++) {
    states[round] = future_state(), models[round] = models[round - 1];
    if (is_taken_over(round - 1)) states[round - 1]->heir = states[round];
    blocks[round] = random_writes(&seed, &models[round], round, round, MAX_VALUE_BYTES);
  }
  is_closing = is_closed = refused_count = inherited_count = 0, memset(rounds_built, 0, sizeof rounds_built);
  pthread_t builders[BUILDERS], readers[READERS];
  for (uintptr_t i = 0; i < READERS; i++) CHECK(pthread_create(&readers[i], NULL, read_all, (void *)(i + 1)) == 0);
  for (unsigned i = 0; i < BUILDERS; i++) {
    open_shard(&shards[i], tree, kernel_at(0), false);
    CHECK(pthread_create(&builders[i], NULL, build_all, &shards[i]) == 0);
  }
  for (unsigned i = 0; i < BUILDERS; i++) CHECK(pthread_join(builders[i], NULL) == 0);
  check_state(shards, states[PINNED], &models[PINNED], true),
      check_state(shards, states[ROUNDS], &models[ROUNDS], true);
  CHECK(tally(&refused_count, 0) > 0 && tally(&inherited_count, 0) > 0);

  store_word(&is_closing, 1), await_reads(READS_PER_ROUND);
  tree_close(tree, states, ROUNDS + 1);
  store_word(&is_closed, 1);
  for (unsigned i = 0; i < READERS; i++) CHECK(pthread_join(readers[i], NULL) == 0);
  for (unsigned i = 0; i < BUILDERS; i++) builder_destroy(&shards[i].builder);
  for (unsigned round = 0; round <= ROUNDS; round++) free(states[round]), free_writes(&blocks[round]);
  free(tree);
}

int main(void) {
  for (unsigned run = 0; run < 4; run++) race(run % 2, run);
  puts("no fault");
  return 0;
}
