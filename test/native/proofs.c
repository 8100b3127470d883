// Prints proofs of three states that are all held, for ASan and UBSan. native-core.test.ts has the same writes for the
// model.
#include "harness.h"
#include "tree/prove.h"

enum { KEYS = 9000, ROW_BYTES = 10, ASKED = 40, VERSIONS = 3 };

static Shard shard;

// Writes every `step`th key, and deletes every other one of those after the first version.
static State *state_after(State *base, uint32_t version, uint32_t step) {
  static uint8_t rows[KEYS * ROW_BYTES];
  uint8_t *next = rows;
  uint32_t count = 0;
  for (uint32_t key = 0; key < KEYS; key += step) {
    bool is_put = count++ % 2 == 0 || version == 1;
    *next++ = sizeof key, *next++ = is_put ? sizeof key + 1 : 0;
    for (int copy = 0; copy <= is_put; copy++) next = (uint8_t *)memcpy(next, &key, sizeof key) + sizeof key;
  }
  Run run = new_run(rows, (size_t)(next - rows), count);
  CHECK(route(&shard, &run) == STATUS_OK);
  const Job job = {future_state(), base, 0, PARTITION_COUNT, false};
  CHECK(block_build(&shard.builder, &job, &(Block){&run, 1, version, -1, 0}, no_roots(&shard)) == STATUS_OK);
  return free_run(&run), job.state;
}

// One line: the first keys' proofs, a witness of deleting them, and the page from the first one on.
static Status print_proofs(const State *state, const Top *top) {
  Prover prover = {.layout = &shard.builder.tree->layout, .state = state, .hasher = &shard.hasher};
  prover.top_hashes = top->hashes[0], prover.top_versions = top->versions;
  uint8_t key_hashes[ASKED][HASH_BYTES], highest[HASH_BYTES];
  uint32_t ends[ASKED];
  Write writes[ASKED];
  for (uint32_t key = 0; key < ASKED; key++) {
    hasher_digest(&shard.hasher, &(Message){(uint8_t *)&key, key_hashes[key], sizeof key}, 1, (uint8_t *)(&key + 1));
    writes[key] = (Write){.prefix = prefix_of(key_hashes[key]) & TAGGED_MASK, .pair = key_hashes[key], .is_delete = 1};
  }
  prove_keys(&prover, key_hashes[0], ASKED, ends);
  prove_paths(&prover, writes, ASKED, true);
  prove_range(&prover, key_hashes[0], memset(highest, 0xff, HASH_BYTES), ASKED);
  if (prover.status == STATUS_OK) print_hex(prover.output.items, prover.length);
  puts("");
  free(prover.output.items);
  return prover.status;
}

// With history, a bucket keeps the hashes that a proof must otherwise make.
static void prove_states(bool keeps_history) {
  static const uint32_t steps[VERSIONS] = {1, 7, 3};
  static Top tops[VERSIONS + 1];
  State *states[VERSIONS + 1] = {empty_state()};
  open_shard(&shard, new_tree(keeps_history, false, false, NO_LIMIT), kernel_at(0), false);
  top_clear(&tops[0]);
  for (uint32_t version = 1; version <= VERSIONS; version++) {
    states[version] = state_after(states[version - 1], version, steps[version - 1]);
    tops[version] = tops[version - 1], top_fold(&tops[version], &shard);
  }
  // A top that promises what the state lacks.
  CHECK(print_proofs(states[0], &tops[1]) == STATUS_MALFORMED);
  for (uint32_t version = 1; version <= VERSIONS; version++) {
    drop_state(&shard, states[version - 1]);
    CHECK(print_proofs(states[version], &tops[version]) == STATUS_OK);
  }
  drop_state(&shard, states[VERSIONS]), close_empty(&shard);
}

int main(void) {
  prove_states(false), prove_states(true);
  return 0;
}
