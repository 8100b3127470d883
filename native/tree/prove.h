// Writes proofs, in the bytes of docs/proofs.md, straight from a state that is built and held.
#ifndef ALDBARAN_PROVE_H
#define ALDBARAN_PROVE_H

#include "sort.h"
#include "state.h"

typedef struct {
  const Layout *layout;
  const State *state;
  // The levels above the partitions, breadth first from 1, as src/proof/top.ts keeps them. A negative version is empty.
  const uint8_t *top_hashes;
  const double *top_versions;
  Hasher *hasher;
  // Each proof is appended. After a failure, which stays in `status`, the bytes mean nothing.
  Scratch output;
  size_t length;
  Status status;
} Prover;

// A proof for each key hash. `ends` gets the output's length after each.
void prove_keys(Prover *prover, const uint8_t *key_hashes, size_t count, uint32_t *ends);

// A witness or a multiproof, for sorted writes of which only the key hashes and the deletes count. It reorders them.
void prove_paths(Prover *prover, Write *writes, size_t count, bool is_witness);

void prove_range(Prover *prover, const uint8_t *start, const uint8_t *end, uint64_t limit);

#endif
