// Sizes, results and compiler differences that the whole core shares.
#ifndef ALDBARAN_COMMON_H
#define ALDBARAN_COMMON_H

#include <assert.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "the native core is little-endian only"
#endif

#if defined(__x86_64__) || defined(_M_X64)
#define ARCH_X64 1
#elif defined(__aarch64__) || defined(_M_ARM64)
#define ARCH_ARM64 1
#endif

#if defined(__GNUC__) || defined(__clang__)
#define TARGET(features) __attribute__((target(features)))
#define ALWAYS_INLINE static inline __attribute__((always_inline))
#define NEVER_INLINE static __attribute__((noinline))
#define PREFETCH(address) __builtin_prefetch(address)
#else
#define TARGET(features)
#define ALWAYS_INLINE static __forceinline
#define NEVER_INLINE static __declspec(noinline)
#define PREFETCH(address) ((void)(address))
#endif

// Given a count, Clang unrolls before it inlines, and so before it knows the loop's bounds.
#if defined(__clang__)
#define UNROLL _Pragma("clang loop unroll(full)")
#elif defined(__GNUC__)
#define UNROLL _Pragma("GCC unroll 16")
#else
#define UNROLL
#endif

enum { HASH_BYTES = 32, HASH_BITS = 256, PAIR_BYTES = 64, SALT_DEPTH_BITS = 12, LEAF_DEPTH = 0xfff };

// The unit of sharding and of snapshot streams.
enum { PARTITION_BITS = 10, PARTITION_COUNT = 1 << PARTITION_BITS };

typedef enum { STATUS_OK, STATUS_OUT_OF_MEMORY, STATUS_OVER_LIMIT, STATUS_MALFORMED, STATUS_FULL, STATUS_GONE } Status;

// The address may be outside any object, so it is formed as a number.
static inline void prefetch_past(const void *start, size_t bytes) {
  PREFETCH((const void *)((uintptr_t)start + bytes));
}

static inline unsigned bit_at(const uint8_t *hash, unsigned depth) { return hash[depth >> 3] >> (7 - (depth & 7)) & 1; }

// The first 64 bits of a hash, in tree order.
static inline uint64_t prefix_of(const uint8_t *hash) {
  uint64_t prefix = 0;
  UNROLL for (int i = 0; i < 8; i++) prefix |= (uint64_t)hash[i] << (56 - 8 * i);
  return prefix;
}

// `value` is not zero.
static inline unsigned leading_zeros(uint64_t value) {
#if defined(__GNUC__) || defined(__clang__)
  return (unsigned)__builtin_clzll(value);
#else
  unsigned count = 0;
  for (; !(value >> 63); value <<= 1) count++;
  return count;
#endif
}

// The depth at which two hashes part, or HASH_BITS.
static inline unsigned departure(const uint8_t *a, const uint8_t *b) {
  for (unsigned at = 0; at < HASH_BYTES; at += 8) {
    uint64_t difference = prefix_of(a + at) ^ prefix_of(b + at);
    if (difference) return 8 * at + leading_zeros(difference);
  }
  return HASH_BITS;
}

// Counting from the other end takes several times as long on AMD's processors.
#if defined(__GNUC__) || defined(__clang__)
static inline unsigned lowest_bit(unsigned value) { return (unsigned)__builtin_ctz(value); }
#else
static inline unsigned lowest_bit(unsigned value) { return 63 - leading_zeros(value & (0 - value)); }
#endif

static inline uint64_t larger(uint64_t a, uint64_t b) { return a > b ? a : b; }
static inline uint64_t smaller(uint64_t a, uint64_t b) { return a < b ? a : b; }

// For words that threads share. A load acquires, a store releases, and an addition does both and returns the sum.
#if defined(__GNUC__) || defined(__clang__)
static inline uint64_t load_word(const uint64_t *word) { return __atomic_load_n(word, __ATOMIC_ACQUIRE); }
static inline void store_word(uint64_t *word, uint64_t value) { __atomic_store_n(word, value, __ATOMIC_RELEASE); }
static inline uint64_t add_word(uint64_t *word, int64_t step) {
  return __atomic_add_fetch(word, (uint64_t)step, __ATOMIC_ACQ_REL);
}
#else
#include <intrin.h>
static inline uint64_t load_word(const uint64_t *word) { return _InterlockedOr64((volatile __int64 *)word, 0); }
static inline void store_word(uint64_t *word, uint64_t value) { _InterlockedExchange64((__int64 *)word, value); }
static inline uint64_t add_word(uint64_t *word, int64_t step) {
  return _InterlockedExchangeAdd64((__int64 *)word, step) + step;
}
#endif

static inline uint8_t *write_varint(uint8_t *target, uint64_t value) {
  for (; value >= 0x80; value >>= 7) *target++ = (uint8_t)(value | 0x80);
  *target = (uint8_t)value;
  return target + 1;
}

#endif
