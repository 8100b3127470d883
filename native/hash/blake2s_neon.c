#include "blake2s.h"

#ifdef ARCH_ARM64
#include <arm_neon.h>

#define KERNEL ALWAYS_INLINE
#define ROTATE(x, bits) \
  ((bits) == 16 ? vreinterpretq_u32_u16(vrev32q_u16(vreinterpretq_u16_u32(x))) \
                : vsriq_n_u32(vshlq_n_u32(x, 32 - (bits)), x, bits))
typedef uint32x4_t Vector;
enum { VECTOR_LANES = 4 };

KERNEL Vector load_words(const void *words) { return vreinterpretq_u32_u8(vld1q_u8((const uint8_t *)words)); }
KERNEL Vector splat(uint32_t word) { return vdupq_n_u32(word); }
KERNEL Vector add(Vector a, Vector b) { return vaddq_u32(a, b); }
KERNEL Vector exclusive_or(Vector a, Vector b) { return veorq_u32(a, b); }

KERNEL void transpose(Vector *rows) {
  uint32x4x2_t even = vzipq_u32(rows[0], rows[2]), odd = vzipq_u32(rows[1], rows[3]);
  UNROLL for (int i = 0; i < 2; i++) {
    rows[2 * i] = vzip1q_u32(even.val[i], odd.val[i]);
    rows[2 * i + 1] = vzip2q_u32(even.val[i], odd.val[i]);
  }
}

KERNEL void load_blocks(Vector *words, const Lanes *lanes, unsigned first, bool masks) {
  UNROLL for (int quarter = 0; quarter < 4; quarter++) {
    Vector *rows = words + 4 * quarter;
    UNROLL for (int i = 0; i < 4; i++) {
      rows[i] = load_words(lanes->block[first + i] + 16 * quarter);
      if (!masks) continue;
      rows[i] = vandq_u32(rows[i], load_words(block_mask(lanes->length[first + i]) + 16 * quarter));
    }
    transpose(rows);
  }
}

KERNEL void store_states(Vector *words, uint8_t *const *outputs) {
  transpose(words), transpose(words + 4);
  UNROLL for (int i = 0; i < 8; i++) vst1q_u8(outputs[i % 4] + 16 * (i / 4), vreinterpretq_u8_u32(words[i]));
}

#include "blake2s_rounds.h"

void blake2s_neon(const Lanes *lanes, unsigned count) { compress_lanes(lanes, count, 2); }
#endif
