// What the processor offers, and which one a thread runs on.
#ifndef ALDBARAN_CPU_H
#define ALDBARAN_CPU_H

#include "common.h"

typedef enum { CPU_AVX512 = 1, CPU_AVX2 = 2, CPU_NEON = 4, CPU_SHA = 8, CPU_CRC = 16, CPU_WIDE_CRC = 32 } CpuFeature;

unsigned cpu_features(void);

// Lists the CPUs the calling thread may run on. Returns 0 where the system cannot pin threads.
size_t cpu_list_allowed(uint32_t *cpus, size_t capacity);
bool cpu_pin_thread(uint32_t cpu);

#endif
