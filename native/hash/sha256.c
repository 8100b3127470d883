#include "sha256.h"

#include "blake2s.h"

// The fractional parts of the cube roots of the first 64 primes.
const uint32_t SHA256_ROUND_CONSTANTS[64] = {
    0x428a2f98, 0x71374491, 0xb5c0fbcf, 0xe9b5dba5, 0x3956c25b, 0x59f111f1, 0x923f82a4, 0xab1c5ed5,
    0xd807aa98, 0x12835b01, 0x243185be, 0x550c7dc3, 0x72be5d74, 0x80deb1fe, 0x9bdc06a7, 0xc19bf174,
    0xe49b69c1, 0xefbe4786, 0x0fc19dc6, 0x240ca1cc, 0x2de92c6f, 0x4a7484aa, 0x5cb0a9dc, 0x76f988da,
    0x983e5152, 0xa831c66d, 0xb00327c8, 0xbf597fc7, 0xc6e00bf3, 0xd5a79147, 0x06ca6351, 0x14292967,
    0x27b70a85, 0x2e1b2138, 0x4d2c6dfc, 0x53380d13, 0x650a7354, 0x766a0abb, 0x81c2c92e, 0x92722c85,
    0xa2bfe8a1, 0xa81a664b, 0xc24b8b70, 0xc76c51a3, 0xd192e819, 0xd6990624, 0xf40e3585, 0x106aa070,
    0x19a4c116, 0x1e376c08, 0x2748774c, 0x34b0bcb5, 0x391c0cb3, 0x4ed8aa4a, 0x5b9cca4f, 0x682e6ff3,
    0x748f82ee, 0x78a5636f, 0x84c87814, 0x8cc70208, 0x90befffa, 0xa4506ceb, 0xbef9a3f7, 0xc67178f2};

static inline uint32_t rotate(uint32_t x, int bits) { return x >> bits | x << (32 - bits); }

void sha256_portable(uint32_t state[8], const uint8_t *blocks, size_t block_count) {
  for (; block_count > 0; block_count--, blocks += BLOCK_BYTES) {
    uint32_t words[64], work[8];
    for (int i = 0; i < 8; i++) {
      uint64_t two_words = prefix_of(blocks + 8 * i);
      words[2 * i] = (uint32_t)(two_words >> 32), words[2 * i + 1] = (uint32_t)two_words;
    }
    for (int i = 16; i < 64; i++) {
      uint32_t far = words[i - 15], near = words[i - 2];
      words[i] = words[i - 16] + (rotate(far, 7) ^ rotate(far, 18) ^ far >> 3) + words[i - 7] +
                 (rotate(near, 17) ^ rotate(near, 19) ^ near >> 10);
    }
    memcpy(work, state, sizeof work);
    UNROLL for (int i = 0; i < 64; i++) {
      uint32_t a = work[0], e = work[4];
      uint32_t choice = (e & work[5]) ^ (~e & work[6]), majority = (a & work[1]) | ((a | work[1]) & work[2]);
      uint32_t sum = work[7] + (rotate(e, 6) ^ rotate(e, 11) ^ rotate(e, 25)) + choice;
      sum += SHA256_ROUND_CONSTANTS[i] + words[i];
      UNROLL for (int j = 7; j > 0; j--) work[j] = work[j - 1];
      work[4] += sum;
      work[0] = sum + (rotate(a, 2) ^ rotate(a, 13) ^ rotate(a, 22)) + majority;
    }
    for (int i = 0; i < 8; i++) state[i] += work[i];
  }
}

void sha256(Sha256Kernel *kernel, const uint8_t *data, size_t length, uint8_t *output) {
  uint32_t state[8];
  memcpy(state, INITIAL_STATE, sizeof state);
  size_t rest = length % BLOCK_BYTES, padded = rest < BLOCK_BYTES - 8 ? BLOCK_BYTES : 2 * BLOCK_BYTES;
  if (length >= BLOCK_BYTES) kernel(state, data, length / BLOCK_BYTES);
  uint8_t tail[2 * BLOCK_BYTES] = {0};
  memcpy(tail, data + (length - rest), rest);
  tail[rest] = 0x80;
  UNROLL for (int i = 0; i < 8; i++) tail[padded - 1 - i] = (uint8_t)((uint64_t)length * 8 >> 8 * i);
  kernel(state, tail, padded / BLOCK_BYTES);
  for (int i = 0; i < 8; i++) {
    uint32_t word = (rotate(state[i], 8) & 0xff00ff00) | (rotate(state[i], 24) & 0x00ff00ff);
    memcpy(output + 4 * i, &word, 4);
  }
}
