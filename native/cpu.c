#define _GNU_SOURCE
#include "cpu.h"

#ifdef __linux__
#include <sched.h>
#include <sys/auxv.h>
#endif

#ifdef ARCH_X64
#ifdef _MSC_VER
#include <intrin.h>
#else
#include <cpuid.h>
#endif

typedef struct {
  uint32_t eax, ebx, ecx, edx;
} CpuidLeaf;

static CpuidLeaf read_cpuid(uint32_t leaf) {
  CpuidLeaf result;
#ifdef _MSC_VER
  __cpuidex((int *)&result, (int)leaf, 0);
#else
  __cpuid_count(leaf, 0, result.eax, result.ebx, result.ecx, result.edx);
#endif
  return result;
}

// Which registers the system saves on a context switch; the others must not be used.
static uint32_t saved_registers(void) {
#if defined(_MSC_VER) && !defined(__clang__)
  return (uint32_t)_xgetbv(0);
#else
  uint32_t low, high;
  __asm__("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
  return low;
#endif
}

unsigned cpu_features(void) {
  enum {
    PCLMUL = 1 << 1,
    SSE41 = 1 << 19,
    OSXSAVE = 1 << 27,
    AVX2 = 1 << 5,
    AVX512F = 1 << 16,
    SHA = 1 << 29,
    VPCLMUL = 1 << 10
  };
  enum { YMM_STATE = 0x06, ZMM_STATE = 0xe6 };
  uint32_t basic = read_cpuid(1).ecx;
  CpuidLeaf leaf_7 = read_cpuid(0).eax >= 7 ? read_cpuid(7) : (CpuidLeaf){0, 0, 0, 0};
  uint32_t extended = leaf_7.ebx;
  uint32_t saved = basic & OSXSAVE ? saved_registers() : 0;
  unsigned features = 0;
  if (extended & AVX2 && (saved & YMM_STATE) == YMM_STATE) features |= CPU_AVX2;
  if (extended & AVX512F && (saved & ZMM_STATE) == ZMM_STATE) features |= CPU_AVX512;
  if (extended & SHA && basic & SSE41) features |= CPU_SHA;
  if (basic & PCLMUL) features |= CPU_CRC;
  if (leaf_7.ecx & VPCLMUL && features & CPU_AVX2) features |= CPU_WIDE_CRC;
  return features;
}

#elif defined(ARCH_ARM64) && defined(__linux__)
unsigned cpu_features(void) {
  enum { SHA2 = 1 << 6, CRC32 = 1 << 7 };
  unsigned long offered = getauxval(AT_HWCAP);
  return CPU_NEON | (offered & SHA2 ? CPU_SHA : 0) | (offered & CRC32 ? CPU_CRC : 0);
}
#elif defined(ARCH_ARM64) && defined(__APPLE__)
unsigned cpu_features(void) { return CPU_NEON | CPU_SHA | CPU_CRC; }
#elif defined(ARCH_ARM64)
unsigned cpu_features(void) { return CPU_NEON; }
#else
unsigned cpu_features(void) { return 0; }
#endif

#ifdef __linux__
size_t cpu_list_allowed(uint32_t *cpus, size_t capacity) {
  cpu_set_t allowed;
  if (sched_getaffinity(0, sizeof allowed, &allowed) != 0) return 0;
  size_t count = 0;
  for (uint32_t cpu = 0; cpu < CPU_SETSIZE && count < capacity; cpu++) {
    if (CPU_ISSET(cpu, &allowed)) cpus[count++] = cpu;
  }
  return count;
}

bool cpu_pin_thread(uint32_t cpu) {
  if (cpu >= CPU_SETSIZE) return false;
  cpu_set_t only;
  CPU_ZERO(&only);
  CPU_SET(cpu, &only);
  return sched_setaffinity(0, sizeof only, &only) == 0;
}
#else
size_t cpu_list_allowed(uint32_t *cpus, size_t capacity) {
  (void)cpus, (void)capacity;
  return 0;
}

bool cpu_pin_thread(uint32_t cpu) {
  (void)cpu;
  return false;
}
#endif
