#include "blake2s.h"

#define KERNEL ALWAYS_INLINE
#define ROTATE(x, bits) ((x) >> (bits) | (x) << (32 - (bits)))
typedef uint32_t Vector;
enum { VECTOR_LANES = 1 };

KERNEL Vector load_words(const uint32_t *words) { return *words; }
KERNEL Vector splat(uint32_t word) { return word; }
KERNEL Vector add(Vector a, Vector b) { return a + b; }
KERNEL Vector exclusive_or(Vector a, Vector b) { return a ^ b; }

KERNEL void load_blocks(Vector *words, const Lanes *lanes, unsigned lane, bool masks) {
  memcpy(words, lanes->block[lane], BLOCK_BYTES);
  if (masks) memset((uint8_t *)words + lanes->length[lane], 0, BLOCK_BYTES - lanes->length[lane]);
}

KERNEL void store_states(const Vector *words, uint8_t *const *outputs) { memcpy(*outputs, words, HASH_BYTES); }

#include "blake2s_rounds.h"

void blake2s_portable(const Lanes *lanes, unsigned count) { compress_lanes(lanes, count, 1); }
