// Multi-buffer BLAKE2s: one compression in each of many lanes. Each instruction set has a file with this signature.
#ifndef ALDBARAN_BLAKE2S_H
#define ALDBARAN_BLAKE2S_H

#include "../common.h"

// LANE_COUNT is two AVX-512 vectors: one alone leaves the pipes idle while it waits for its own results.
enum { LANE_COUNT = 32, MAX_VECTOR_LANES = 16, BLOCK_BYTES = 64 };

// Hashing keeps the vector units busy and memory idle, so the kernels prefetch for their caller between rounds.
enum { HINTS_PER_LANE = 4, HINT_COUNT = HINTS_PER_LANE * LANE_COUNT };

// Transposed: word i of every lane's state lies together, as a vector wants it.
typedef struct {
  uint32_t state[8][LANE_COUNT];
  uint32_t counter[LANE_COUNT];
  uint32_t final_flag[LANE_COUNT];
  // All BLOCK_BYTES are read; with `has_lengths`, those past the lane's length count as zero.
  const uint8_t *block[LANE_COUNT];
  uint8_t *output[LANE_COUNT];
  // Not a pointer, with which GCC spills the kernel's state.
  uintptr_t hints[HINT_COUNT];
  uint8_t length[LANE_COUNT];
  bool has_lengths;
} Lanes;

// Writes each lane's next state to its output. It works on whole vectors, so lanes past `count` must be valid too.
typedef void Blake2sKernel(const Lanes *lanes, unsigned count);

Blake2sKernel blake2s_portable, blake2s_avx2, blake2s_avx512, blake2s_neon;

// SHA-256 starts from the same words.
static const uint32_t INITIAL_STATE[8] = {0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a,
                                          0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19};

// A block's worth of bytes whose first `length` are all ones.
static inline const uint8_t *block_mask(unsigned length) {
  static const int64_t ONES_THEN_ZEROS[16] = {-1, -1, -1, -1, -1, -1, -1, -1};
  return (const uint8_t *)ONES_THEN_ZEROS + BLOCK_BYTES - length;
}

#endif
