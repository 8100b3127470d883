#include "blake2s.h"

#ifdef ARCH_X64
#include <immintrin.h>

#define KERNEL TARGET("avx2") ALWAYS_INLINE
#define ROTATE rotate
// Clang does better without.
#if defined(__GNUC__) && !defined(__clang__)
#define KEEP_IN_MEMORY(vector) __asm__("" : "+m"(vector))
#define COMPUTE_NOW(vector) __asm__("" : "+x"(vector))
#endif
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

// Transposes the 4 x 4 words in each half of four vectors. Loads and stores move the halves, which is cheaper than
// shuffling across them.
KERNEL void transpose_halves(Vector *rows) {
  Vector low01 = _mm256_unpacklo_epi32(rows[0], rows[1]), high01 = _mm256_unpackhi_epi32(rows[0], rows[1]);
  Vector low23 = _mm256_unpacklo_epi32(rows[2], rows[3]), high23 = _mm256_unpackhi_epi32(rows[2], rows[3]);
  rows[0] = _mm256_unpacklo_epi64(low01, low23), rows[1] = _mm256_unpackhi_epi64(low01, low23);
  rows[2] = _mm256_unpacklo_epi64(high01, high23), rows[3] = _mm256_unpackhi_epi64(high01, high23);
}

KERNEL void load_blocks(Vector *words, const Lanes *lanes, unsigned first, bool masks) {
  const uint8_t *const *blocks = lanes->block + first;
  UNROLL for (int word = 0; word < 16; word += 4) {
    UNROLL for (int i = 0; i < 4; i++) {
      Vector low = _mm256_castsi128_si256(_mm_loadu_si128((const __m128i *)(blocks[i] + 4 * word)));
      words[word + i] = _mm256_inserti128_si256(low, _mm_loadu_si128((const __m128i *)(blocks[4 + i] + 4 * word)), 1);
    }
    transpose_halves(words + word);
  }
  if (!masks) return;
  Vector bits_left =
      _mm256_slli_epi32(_mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i *)&lanes->length[first])), 3);
  UNROLL for (int word = 0; word < 16; word++) {
    words[word] = _mm256_andnot_si256(_mm256_sllv_epi32(splat(UINT32_MAX), bits_left), words[word]);
    bits_left = _mm256_subs_epu16(bits_left, splat(32));
  }
}

KERNEL void store_states(Vector *words, uint8_t *const *outputs) {
  transpose_halves(words), transpose_halves(words + 4);
  UNROLL for (int i = 0; i < 4; i++) {
    __m128i *low = (__m128i *)outputs[i], *high = (__m128i *)outputs[4 + i];
    UNROLL for (int half = 0; half < 2; half++)
        _mm_storeu_si128(low + half, _mm256_castsi256_si128(words[4 * half + i]));
    UNROLL for (int half = 0; half < 2; half++)
        _mm_storeu_si128(high + half, _mm256_extracti128_si256(words[4 * half + i], 1));
  }
}

#include "blake2s_rounds.h"

TARGET("avx2") void blake2s_avx2(const Lanes *lanes, unsigned count) { compress_lanes(lanes, count, 1); }
#endif
