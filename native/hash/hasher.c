#include "hasher.h"

#include "../cpu.h"

// Digest length 32, no key, fanout 1, depth 1.
enum { PARAMETER_WORD = 0x01010020 };
static const char PERSONALIZATION[] = "AlDBaran";

static const Kernel KERNELS[] = {
#ifdef ARCH_X64
    {"avx512", CPU_AVX512, blake2s_avx512},
    {"avx2", CPU_AVX2, blake2s_avx2},
#elif defined(ARCH_ARM64)
    {"neon", CPU_NEON, blake2s_neon},
#endif
    {"portable", 0, blake2s_portable},
};

const Kernel *kernel_at(unsigned index) {
  unsigned features = cpu_features();
  for (size_t i = 0; i < sizeof KERNELS / sizeof *KERNELS; i++) {
    if (!(KERNELS[i].required_features & ~features) && index-- == 0) return &KERNELS[i];
  }
  return NULL;
}

static void start_lane(Lanes *lanes, unsigned lane) {
  UNROLL for (int i = 0; i < 8; i++) lanes->state[i][lane] = INITIAL_STATE[i] ^ (i == 0 ? PARAMETER_WORD : 0);
}

void hasher_init(Hasher *hasher, const Kernel *kernel, bool is_sha256) {
  memset(hasher, 0, sizeof *hasher);
  // Prefetching an address that is not mapped costs a walk of the page tables each time.
  for (int i = 0; i < HINT_COUNT; i++) hasher->lanes.hints[i] = hasher->message_lanes.hints[i] = (uintptr_t)hasher;
  if (is_sha256) {
    bool uses_hardware = kernel->blake2s != blake2s_portable && cpu_features() & CPU_SHA;
    hasher->sha256 = uses_hardware ? sha256_hardware : sha256_portable;
    hasher->kernel_name = uses_hardware ? "sha-ni" : "portable";
    return;
  }
  hasher->blake2s = kernel->blake2s;
  hasher->kernel_name = kernel->name;
  hasher->message_lanes.has_lengths = true;
  uint32_t personal[2];
  memcpy(personal, PERSONALIZATION, sizeof personal);
  for (unsigned lane = 0; lane < LANE_COUNT; lane++) {
    start_lane(&hasher->lanes, lane), start_lane(&hasher->message_lanes, lane);
    hasher->lanes.state[6][lane] ^= personal[0];
    hasher->lanes.state[7][lane] ^= personal[1];
    hasher->lanes.counter[lane] = PAIR_BYTES;
    hasher->lanes.final_flag[lane] = UINT32_MAX;
  }
}

static void compress(Hasher *hasher, Lanes *lanes, unsigned count) {
  for (unsigned lane = count; lane % MAX_VECTOR_LANES; lane++) {
    lanes->block[lane] = lanes->output[lane] = hasher->spare;
    lanes->length[lane] = 0;
  }
  hasher->blake2s(lanes, count);
}

static void hash_node_sha256(Hasher *hasher, unsigned lane) {
  const Lanes *lanes = &hasher->lanes;
  uint32_t salt[2] = {lanes->state[4][lane] ^ INITIAL_STATE[4], lanes->state[5][lane] ^ INITIAL_STATE[5]};
  uint8_t message[16 + PAIR_BYTES];
  memcpy(message, PERSONALIZATION, 8);
  memcpy(message + 8, salt, 8);
  memcpy(message + 16, lanes->block[lane], PAIR_BYTES);
  sha256(hasher->sha256, message, sizeof message, lanes->output[lane]);
}

void hasher_flush(Hasher *hasher, unsigned lane_count) {
  if (hasher->sha256) {
    for (unsigned lane = 0; lane < lane_count; lane++) {
      for (int i = 0; i < HINTS_PER_LANE; i++) PREFETCH((const void *)hasher->lanes.hints[lane * HINTS_PER_LANE + i]);
      hash_node_sha256(hasher, lane);
    }
  } else if (lane_count > 0) {
    compress(hasher, &hasher->lanes, lane_count);
  }
  hasher->hash_count += lane_count;
}

void hasher_flush_messages(Hasher *hasher, unsigned lane_count) {
  Lanes *lanes = &hasher->message_lanes;
  hasher->hash_count += lane_count;
  if (hasher->sha256) {
    for (unsigned i = 0; i < lane_count; i++)
      sha256(hasher->sha256, lanes->block[i], lanes->length[i], lanes->output[i]);
  } else if (lane_count > 0) {
    for (unsigned i = 0; i < LANE_COUNT; i++) lanes->counter[i] = lanes->length[i], lanes->final_flag[i] = UINT32_MAX;
    compress(hasher, lanes, lane_count);
  }
}

typedef struct {
  Lanes *lanes;
  const uint8_t *readable_end;
  uint32_t remaining[LANE_COUNT];
  // Copies of blocks that end too near the end of the caller's memory to be read whole.
  uint8_t last_blocks[LANE_COUNT][BLOCK_BYTES];
} Digests;

ALWAYS_INLINE void load_block(Digests *digests, unsigned lane, const uint8_t *data, uint32_t remaining, uint32_t done) {
  Lanes *lanes = digests->lanes;
  uint32_t length = remaining < BLOCK_BYTES ? remaining : BLOCK_BYTES;
  if (digests->readable_end - data < BLOCK_BYTES) data = memcpy(digests->last_blocks[lane], data, length);
  lanes->block[lane] = data;
  lanes->length[lane] = (uint8_t)length;
  lanes->counter[lane] = done + length;
  lanes->final_flag[lane] = remaining == length ? UINT32_MAX : 0;
  digests->remaining[lane] = remaining - length;
}

// Gathers the lanes with more to hash at the front, each at its next block. Returns how many there are.
static unsigned continue_lanes(Digests *digests, unsigned count) {
  Lanes *lanes = digests->lanes;
  unsigned kept = 0;
  for (unsigned lane = 0; lane < count; lane++) {
    if (digests->remaining[lane] == 0) continue;
    UNROLL for (int i = 0; i < 8; i++) memcpy(&lanes->state[i][kept], lanes->output[lane] + 4 * i, 4);
    lanes->output[kept] = lanes->output[lane];
    load_block(digests, kept++, lanes->block[lane] + BLOCK_BYTES, digests->remaining[lane], lanes->counter[lane]);
  }
  return kept;
}

void hasher_digest(Hasher *hasher, const Message *messages, size_t count, const uint8_t *readable_end) {
  hasher->hash_count += count;
  if (hasher->sha256) {
    for (size_t i = 0; i < count; i++) sha256(hasher->sha256, messages[i].data, messages[i].length, messages[i].output);
    return;
  }
  Digests digests;
  Lanes *lanes = digests.lanes = &hasher->message_lanes;
  digests.readable_end = readable_end;
  unsigned continued = 0;
  for (size_t next = 0; next < count || continued > 0;) {
    unsigned busy = continued, was_continued = continued;
    bool has_long_message = continued > 0;
    for (; busy < LANE_COUNT && next < count; busy++, next++) {
      lanes->output[busy] = messages[next].output;
      load_block(&digests, busy, messages[next].data, messages[next].length, 0);
      has_long_message |= messages[next].length > BLOCK_BYTES;
    }
    compress(hasher, lanes, busy);
    continued = has_long_message ? continue_lanes(&digests, busy) : 0;
    for (unsigned lane = continued; lane < was_continued; lane++) start_lane(lanes, lane);
  }
}
