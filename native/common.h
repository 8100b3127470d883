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
#define PREFETCH(address) __builtin_prefetch(address)
#else
#define TARGET(features)
#define ALWAYS_INLINE static __forceinline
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

// The unit of sharding and of snapshot streams. The loader checks this against TypeScript's.
enum { PARTITION_BITS = 10, PARTITION_COUNT = 1 << PARTITION_BITS };

typedef enum { STATUS_OK, STATUS_OUT_OF_MEMORY, STATUS_MALFORMED, STATUS_FULL } Status;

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

static inline uint8_t *write_varint(uint8_t *target, uint64_t value) {
  for (; value >= 0x80; value >>= 7) *target++ = (uint8_t)(value | 0x80);
  *target = (uint8_t)value;
  return target + 1;
}

#endif
