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
  // The two kinds of hash start from different states, which each keeps between batches.
  Lanes lanes, message_lanes;
  // Exactly one of the two is set.
  Blake2sKernel *blake2s;
  Sha256Kernel *sha256;
  const char *kernel_name;
  uint64_t hash_count;
  // What idle lanes read and write.
  uint8_t spare[BLOCK_BYTES];
} Hasher;

void hasher_init(Hasher *hasher, const Kernel *kernel, bool is_sha256);

// Readies a lane for T(salt, pair).
static inline void hasher_set_lane(Hasher *hasher, unsigned lane, const uint8_t *pair, uint64_t salt, uint8_t *output) {
  hasher->lanes.state[4][lane] = INITIAL_STATE[4] ^ (uint32_t)salt;
  hasher->lanes.state[5][lane] = INITIAL_STATE[5] ^ (uint32_t)(salt >> 32);
  // The kernel cannot start until it has all its blocks.
  PREFETCH(pair);
  hasher->lanes.block[lane] = pair;
  hasher->lanes.output[lane] = output;
}

// Hashes the first `lane_count` lanes, and prefetches their hints.
void hasher_flush(Hasher *hasher, unsigned lane_count);

// Readies a lane for H of at most BLOCK_BYTES. That many must be readable at `data`.
static inline void hasher_set_message(Hasher *hasher, unsigned lane, const uint8_t *data, uint32_t length,
                                      uint8_t *output) {
  Lanes *lanes = &hasher->message_lanes;
  lanes->block[lane] = data, lanes->output[lane] = output;
  lanes->length[lane] = (uint8_t)length;
}

// Hashes the first `lane_count` of those, and prefetches `message_lanes.hints`.
void hasher_flush_messages(Hasher *hasher, unsigned lane_count);

typedef struct {
  const uint8_t *data;
  uint8_t *output;
  uint32_t length;
} Message;

// H of each message. No byte at or past `readable_end` is read. `message_lanes.hints` are prefetched meanwhile.
void hasher_digest(Hasher *hasher, const Message *messages, size_t count, const uint8_t *readable_end);

#endif
