#ifndef ALDBARAN_CRC32_H
#define ALDBARAN_CRC32_H

#include "common.h"

// zlib's CRC-32 on the processor's own instructions. Needs CPU_CRC.
uint32_t crc32_hardware(const uint8_t *data, size_t length, uint32_t seed);

#endif
