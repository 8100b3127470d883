// SHA-256 on the processor's own instructions. Each step does four rounds and extends the schedule by four words.
#include "blake2s.h"
#include "sha256.h"

#ifdef ARCH_X64
#include <immintrin.h>

TARGET("sha,sse4.1") void sha256_hardware(uint32_t state[8], const uint8_t *blocks, size_t block_count) {
  const __m128i big_endian = _mm_set_epi32(0x0c0d0e0f, 0x08090a0b, 0x04050607, 0x00010203);
  __m128i abef = _mm_set_epi32((int)state[0], (int)state[1], (int)state[4], (int)state[5]);
  __m128i cdgh = _mm_set_epi32((int)state[2], (int)state[3], (int)state[6], (int)state[7]);
  for (; block_count > 0; block_count--, blocks += BLOCK_BYTES) {
    __m128i words[4], abef_before = abef, cdgh_before = cdgh;
    UNROLL for (int i = 0; i < 4; i++) words[i] =
        _mm_shuffle_epi8(_mm_loadu_si128((const __m128i *)blocks + i), big_endian);
    UNROLL for (int step = 0; step < 16; step++) {
      __m128i *oldest = &words[step % 4], newest = words[(step + 3) % 4];
      __m128i keyed = _mm_add_epi32(*oldest, _mm_loadu_si128((const __m128i *)SHA256_ROUND_CONSTANTS + step));
      cdgh = _mm_sha256rnds2_epu32(cdgh, abef, keyed);
      abef = _mm_sha256rnds2_epu32(abef, cdgh, _mm_srli_si128(keyed, 8));
      __m128i partial = _mm_sha256msg1_epu32(*oldest, words[(step + 1) % 4]);
      *oldest = _mm_sha256msg2_epu32(_mm_add_epi32(partial, _mm_alignr_epi8(newest, words[(step + 2) % 4], 4)), newest);
    }
    abef = _mm_add_epi32(abef, abef_before), cdgh = _mm_add_epi32(cdgh, cdgh_before);
  }
  _mm_storeu_si128((__m128i *)state, _mm_shuffle_epi32(_mm_unpackhi_epi64(cdgh, abef), 0x1b));
  _mm_storeu_si128((__m128i *)state + 1, _mm_shuffle_epi32(_mm_unpacklo_epi64(cdgh, abef), 0x1b));
}

#elif defined(ARCH_ARM64)
#include <arm_neon.h>

#ifdef __clang__
TARGET("sha2")
#else
TARGET("+crypto")
#endif
void sha256_hardware(uint32_t state[8], const uint8_t *blocks, size_t block_count) {
  uint32x4_t abcd = vld1q_u32(state), efgh = vld1q_u32(state + 4);
  for (; block_count > 0; block_count--, blocks += BLOCK_BYTES) {
    uint32x4_t words[4], abcd_before = abcd, efgh_before = efgh;
    UNROLL for (int i = 0; i < 4; i++) words[i] = vreinterpretq_u32_u8(vrev32q_u8(vld1q_u8(blocks + 16 * i)));
    UNROLL for (int step = 0; step < 16; step++) {
      uint32x4_t *oldest = &words[step % 4];
      uint32x4_t keyed = vaddq_u32(*oldest, vld1q_u32(SHA256_ROUND_CONSTANTS + 4 * step));
      uint32x4_t next_abcd = vsha256hq_u32(abcd, efgh, keyed);
      efgh = vsha256h2q_u32(efgh, abcd, keyed), abcd = next_abcd;
      uint32x4_t partial = vsha256su0q_u32(*oldest, words[(step + 1) % 4]);
      *oldest = vsha256su1q_u32(partial, words[(step + 2) % 4], words[(step + 3) % 4]);
    }
    abcd = vaddq_u32(abcd, abcd_before), efgh = vaddq_u32(efgh, efgh_before);
  }
  vst1q_u32(state, abcd), vst1q_u32(state + 4, efgh);
}

#else
void sha256_hardware(uint32_t state[8], const uint8_t *blocks, size_t block_count) {
  sha256_portable(state, blocks, block_count);
}
#endif
