#include "blake2s.h"

#ifdef ARCH_X64
#include <immintrin.h>

#define KERNEL TARGET("avx512f") ALWAYS_INLINE
#define ROTATE _mm512_ror_epi32
#ifdef __GNUC__
#define COMPUTE_NOW(vector) __asm__("" : "+v"(vector))
#endif
typedef __m512i Vector;
enum { VECTOR_LANES = 16 };

KERNEL Vector load_words(const void *words) { return _mm512_loadu_si512(words); }
KERNEL Vector splat(uint32_t word) { return _mm512_set1_epi32((int)word); }
KERNEL Vector add(Vector a, Vector b) { return _mm512_add_epi32(a, b); }
KERNEL Vector exclusive_or(Vector a, Vector b) { return _mm512_xor_si512(a, b); }

// Transposes the 4 x 4 words in each 128-bit quarter of four vectors.
KERNEL void transpose_quarters(Vector *rows) {
  Vector low01 = _mm512_unpacklo_epi32(rows[0], rows[1]), high01 = _mm512_unpackhi_epi32(rows[0], rows[1]);
  Vector low23 = _mm512_unpacklo_epi32(rows[2], rows[3]), high23 = _mm512_unpackhi_epi32(rows[2], rows[3]);
  rows[0] = _mm512_unpacklo_epi64(low01, low23), rows[1] = _mm512_unpackhi_epi64(low01, low23);
  rows[2] = _mm512_unpacklo_epi64(high01, high23), rows[3] = _mm512_unpackhi_epi64(high01, high23);
}

KERNEL void load_blocks(Vector *words, const Lanes *lanes, unsigned first, bool masks) {
  enum { EVEN_QUARTERS = 0x88, ODD_QUARTERS = 0xdd };
  Vector rows[16];
  UNROLL for (int i = 0; i < 16; i++) rows[i] = load_words(lanes->block[first + i]);
  if (masks) {
    UNROLL for (int i = 0; i < 16; i++) {
      rows[i] = _mm512_and_si512(rows[i], load_words(block_mask(lanes->length[first + i])));
    }
  }
  UNROLL for (int i = 0; i < 16; i += 4) transpose_quarters(rows + i);
  UNROLL for (int i = 0; i < 4; i++) {
    Vector even_low = _mm512_shuffle_i32x4(rows[i], rows[4 + i], EVEN_QUARTERS);
    Vector odd_low = _mm512_shuffle_i32x4(rows[i], rows[4 + i], ODD_QUARTERS);
    Vector even_high = _mm512_shuffle_i32x4(rows[8 + i], rows[12 + i], EVEN_QUARTERS);
    Vector odd_high = _mm512_shuffle_i32x4(rows[8 + i], rows[12 + i], ODD_QUARTERS);
    words[i] = _mm512_shuffle_i32x4(even_low, even_high, EVEN_QUARTERS);
    words[4 + i] = _mm512_shuffle_i32x4(odd_low, odd_high, EVEN_QUARTERS);
    words[8 + i] = _mm512_shuffle_i32x4(even_low, even_high, ODD_QUARTERS);
    words[12 + i] = _mm512_shuffle_i32x4(odd_low, odd_high, ODD_QUARTERS);
  }
}

KERNEL void store_states(Vector *words, uint8_t *const *outputs) {
  transpose_quarters(words), transpose_quarters(words + 4);
  UNROLL for (int half = 0; half < 2; half++) {
    Vector order = _mm512_add_epi64(_mm512_set_epi64(11, 10, 3, 2, 9, 8, 1, 0), _mm512_set1_epi64(4 * half));
    UNROLL for (int i = 0; i < 4; i++) {
      Vector two_states = _mm512_permutex2var_epi64(words[i], order, words[4 + i]);
      _mm256_storeu_si256((__m256i *)outputs[8 * half + i], _mm512_castsi512_si256(two_states));
      _mm256_storeu_si256((__m256i *)outputs[8 * half + 4 + i], _mm512_extracti64x4_epi64(two_states, 1));
    }
  }
}

#include "blake2s_rounds.h"

TARGET("avx512f") void blake2s_avx512(const Lanes *lanes, unsigned count) {
  if (count > VECTOR_LANES) compress_lanes(lanes, LANE_COUNT, 2);
  else compress_lanes(lanes, VECTOR_LANES, 1);
}
#endif
