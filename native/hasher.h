// H and T of the commitment, in batches, for either suite.
#ifndef ALDBARAN_HASHER_H
#define ALDBARAN_HASHER_H

#include "blake2s.h"
#include "sha256.h"

typedef struct {
  const char *name;
  unsigned required_features;
  Blake2sKernel *blake2s;
} Kernel;

// Those this processor can run, widest first. Returns NULL past the last.
const Kernel *kernel_at(unsigned index);

typedef struct {
  Lanes lanes;
  unsigned queued;
  // Exactly one of the two is set.
  Blake2sKernel *blake2s;
  Sha256Kernel *sha256;
  const char *kernel_name;
  uint64_t hash_count;
  // What idle lanes read and write.
  uint8_t spare[BLOCK_BYTES];
} Hasher;

void hasher_init(Hasher *hasher, const Kernel *kernel, bool is_sha256);

// Hashes the queued nodes.
void hasher_flush(Hasher *hasher);

// Queues T(salt, pair). Returns whether the lanes are full, in which case the caller flushes.
static inline bool hasher_queue(Hasher *hasher, const uint8_t *pair, uint64_t salt, uint8_t *output) {
  unsigned lane = hasher->queued++;
  hasher->lanes.state[4][lane] = INITIAL_STATE[4] ^ (uint32_t)salt;
  hasher->lanes.state[5][lane] = INITIAL_STATE[5] ^ (uint32_t)(salt >> 32);
  hasher->lanes.block[lane] = pair;
  hasher->lanes.output[lane] = output;
  return lane + 1 == LANE_COUNT;
}

typedef struct {
  const uint8_t *data;
  uint8_t *output;
  uint32_t length;
} Message;

// H of each message. No byte at or past `readable_end` is read.
void hasher_digest(Hasher *hasher, const Message *messages, size_t count, const uint8_t *readable_end);

#endif
