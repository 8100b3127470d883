// What lets another thread look keys up while a shard changes its tree. Locks are held for microseconds, so they spin.
#ifndef ALDBARAN_LOCK_H
#define ALDBARAN_LOCK_H

#include "../common.h"

typedef char Lock;

// `load_word` and `store_word` are for a word that is changed and read at the same time. They order nothing.
#if defined(__GNUC__) || defined(__clang__)
static inline bool lock_try(Lock *lock) { return !__atomic_exchange_n(lock, 1, __ATOMIC_ACQUIRE); }
static inline void lock_release(Lock *lock) { __atomic_store_n(lock, 0, __ATOMIC_RELEASE); }
static inline uint64_t load_word(const uint64_t *word) { return __atomic_load_n(word, __ATOMIC_RELAXED); }
static inline void store_word(uint64_t *word, uint64_t value) { __atomic_store_n(word, value, __ATOMIC_RELAXED); }
#else
#include <intrin.h>
static inline bool lock_try(Lock *lock) { return !_InterlockedExchange8(lock, 1); }
static inline void lock_release(Lock *lock) { _InterlockedExchange8(lock, 0); }
static inline uint64_t load_word(const uint64_t *word) { return *(const volatile uint64_t *)word; }
static inline void store_word(uint64_t *word, uint64_t value) { *(volatile uint64_t *)word = value; }
#endif

void lock_wait(Lock *lock);

static inline void lock_take(Lock *lock) {
  if (!lock_try(lock)) lock_wait(lock);
}

#endif
