#include "blake2s.h"

#ifdef ARCH_X64
#include <immintrin.h>

#define KERNEL TARGET("avx2") ALWAYS_INLINE
#define ROTATE rotate
#define THIRD_ROW volatile
typedef __m256i Vector;
enum { VECTOR_LANES = 8 };

KERNEL Vector load_words(const void *words) { return _mm256_loadu_si256((const Vector *)words); }
KERNEL Vector splat(uint32_t word) { return _mm256_set1_epi32((int)word); }
KERNEL Vector add(Vector a, Vector b) { return _mm256_add_epi32(a, b); }
KERNEL Vector exclusive_or(Vector a, Vector b) { return _mm256_xor_si256(a, b); }

// A rotation by whole bytes is one shuffle instead of three instructions.
KERNEL Vector rotate(Vector x, const int bits) {
  if (bits % 8) return _mm256_or_si256(_mm256_srli_epi32(x, bits), _mm256_slli_epi32(x, 32 - bits));
  Vector word_starts = _mm256_setr_epi32(0, 0x04040404, 0x08080808, 0x0c0c0c0c, 0, 0x04040404, 0x08080808, 0x0c0c0c0c);
  return _mm256_shuffle_epi8(x, add(word_starts, splat(bits == 16 ? 0x01000302 : 0x00030201)));
}

KERNEL void transpose(Vector *rows) {
  Vector pairs[8], fours[8];
  UNROLL for (int i = 0; i < 8; i += 2) {
    pairs[i] = _mm256_unpacklo_epi32(rows[i], rows[i + 1]);
    pairs[i + 1] = _mm256_unpackhi_epi32(rows[i], rows[i + 1]);
  }
  UNROLL for (int i = 0; i < 8; i += 2) {
    int source = (i & 4) + (i >> 1 & 1);
    fours[i] = _mm256_unpacklo_epi64(pairs[source], pairs[source + 2]);
    fours[i + 1] = _mm256_unpackhi_epi64(pairs[source], pairs[source + 2]);
  }
  UNROLL for (int i = 0; i < 4; i++) {
    rows[i] = _mm256_permute2x128_si256(fours[i], fours[4 + i], 0x20);
    rows[4 + i] = _mm256_permute2x128_si256(fours[i], fours[4 + i], 0x31);
  }
}

KERNEL void load_blocks(Vector *words, const Lanes *lanes, unsigned first) {
  UNROLL for (int half = 0; half < 2; half++) {
    Vector *rows = words + 8 * half;
    UNROLL for (int i = 0; i < 8; i++) rows[i] = load_words(lanes->block[first + i] + 32 * half);
    if (lanes->has_short_blocks) {
      UNROLL for (int i = 0; i < 8; i++) {
        rows[i] = _mm256_and_si256(rows[i], load_words(block_mask(lanes->length[first + i]) + 32 * half));
      }
    }
    transpose(rows);
  }
}

KERNEL void store_states(Vector *words, uint8_t *const *outputs) {
  transpose(words);
  UNROLL for (int i = 0; i < 8; i++) _mm256_storeu_si256((Vector *)outputs[i], words[i]);
}

#include "blake2s_rounds.h"

TARGET("avx2") void blake2s_avx2(const Lanes *lanes, unsigned count) {
  for (unsigned first = 0; first < count; first += VECTOR_LANES) compress_vectors(lanes, first, 1);
}
#endif
