#ifndef ALDBARAN_CRC32_H
#define ALDBARAN_CRC32_H

#include "../cpu.h"

// zlib's CRC-32 on the processor's own instructions. `features` are from cpu_features, and must have CPU_CRC.
uint32_t crc32_hardware(unsigned features, const uint8_t *data, size_t length, uint32_t seed);

#endif
