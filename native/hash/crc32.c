#include "crc32.h"

#ifdef ARCH_ARM64
#ifdef _MSC_VER
#include <intrin.h>
#else
#include <arm_acle.h>
#endif

#ifdef __clang__
TARGET("crc")
#else
TARGET("+crc")
#endif
uint32_t crc32_hardware(unsigned features, const uint8_t *data, size_t length, uint32_t seed) {
  (void)features;
  uint32_t remainder = ~seed;
  for (uint64_t word; length >= 8; data += 8, length -= 8) {
    memcpy(&word, data, 8);
    remainder = __crc32d(remainder, word);
  }
  while (length--) remainder = __crc32b(remainder, *data++);
  return ~remainder;
}

#else
#define POLYNOMIAL 0xedb88320u
#define SHIFT_1(r) ((r) >> 1 ^ ((r)&1 ? POLYNOMIAL : 0))
#define SHIFT_4(r) SHIFT_1(SHIFT_1(SHIFT_1(SHIFT_1(r))))
#define FOUR_ENTRIES(r) SHIFT_4(r), SHIFT_4(r + 1), SHIFT_4(r + 2), SHIFT_4(r + 3)

static uint32_t divide_bytes(uint32_t remainder, const uint8_t *data, size_t length) {
  static const uint32_t NIBBLES[16] = {FOUR_ENTRIES(0u), FOUR_ENTRIES(4u), FOUR_ENTRIES(8u), FOUR_ENTRIES(12u)};
  while (length--) {
    remainder ^= *data++;
    remainder = remainder >> 4 ^ NIBBLES[remainder & 15];
    remainder = remainder >> 4 ^ NIBBLES[remainder & 15];
  }
  return remainder;
}

#ifdef ARCH_X64
#include <immintrin.h>

// Moves 16 bytes d bits further on, where they leave the same remainder, and adds them to `next`.
// The factors are x^(d + 31) and x^(d - 33) modulo the polynomial, bit-reversed.
TARGET("pclmul") ALWAYS_INLINE __m128i fold(__m128i bytes, __m128i factors, __m128i next) {
  __m128i moved = _mm_xor_si128(_mm_clmulepi64_si128(bytes, factors, 0x00), _mm_clmulepi64_si128(bytes, factors, 0x11));
  return _mm_xor_si128(moved, next);
}

enum { WAYS = 8, STRIDE_BYTES = 16 * WAYS };

// Each of these folds the strides from `next` on into the sums, and returns where it stopped.
TARGET("pclmul")
static const __m128i *fold_narrow(__m128i *sums, __m128i factors, const __m128i *next, const __m128i *end) {
  __m128i held[WAYS];
  memcpy(held, sums, sizeof held);
  while (end - next >= WAYS) {
    UNROLL for (int i = 0; i < WAYS; i++) held[i] = fold(held[i], factors, _mm_loadu_si128(next++));
  }
  memcpy(sums, held, sizeof held);
  return next;
}

TARGET("avx2,vpclmulqdq")
static const __m128i *fold_wide(__m128i *sums, __m128i factors, const __m128i *next, const __m128i *end) {
  __m256i held[WAYS / 2], wide_factors = _mm256_broadcastsi128_si256(factors);
  memcpy(held, sums, sizeof held);
  while (end - next >= WAYS) {
    UNROLL for (int i = 0; i < WAYS / 2; i++, next += 2) {
      __m256i low = _mm256_xor_si256(_mm256_clmulepi64_epi128(held[i], wide_factors, 0x00),
                                     _mm256_loadu_si256((const __m256i *)next));
      held[i] = _mm256_xor_si256(low, _mm256_clmulepi64_epi128(held[i], wide_factors, 0x11));
    }
  }
  memcpy(sums, held, sizeof held);
  return next;
}

TARGET("pclmul") uint32_t crc32_hardware(unsigned features, const uint8_t *data, size_t length, uint32_t seed) {
  if (length < STRIDE_BYTES) return ~divide_bytes(~seed, data, length);
  const __m128i by_stride = _mm_set_epi64x(0x910eeec1, 0x33fff533), by_one = _mm_set_epi64x(0xccaa009e, 0xae689191);
  const __m128i *next = (const __m128i *)data, *end = next + length / 16;
  __m128i sums[WAYS];
  UNROLL for (int i = 0; i < WAYS; i++) sums[i] = _mm_loadu_si128(next++);
  sums[0] = _mm_xor_si128(sums[0], _mm_cvtsi32_si128((int)~seed));
  next = (features & CPU_WIDE_CRC ? fold_wide : fold_narrow)(sums, by_stride, next, end);
  __m128i sum = sums[0];
  UNROLL for (int i = 1; i < WAYS; i++) sum = fold(sum, by_one, sums[i]);
  while (next < end) sum = fold(sum, by_one, _mm_loadu_si128(next++));
  // Leading zeros leave the remainder as it is, so the last two pieces fold once more.
  uint8_t tail[48] = {0};
  size_t rest = length % 16;
  _mm_storeu_si128((__m128i *)(tail + 16), sum);
  memcpy(tail + 32, end, rest);
  const __m128i *pieces = (const __m128i *)(tail + rest);
  _mm_storeu_si128((__m128i *)tail, fold(_mm_loadu_si128(pieces), by_one, _mm_loadu_si128(pieces + 1)));
  return ~divide_bytes(0, tail, 16);
}
#else
uint32_t crc32_hardware(unsigned features, const uint8_t *data, size_t length, uint32_t seed) {
  (void)features;
  return ~divide_bytes(~seed, data, length);
}
#endif
#endif
