#ifndef ALDBARAN_SHA256_H
#define ALDBARAN_SHA256_H

#include "../common.h"

typedef void Sha256Kernel(uint32_t state[8], const uint8_t *blocks, size_t block_count);

// `sha256_hardware` needs CPU_SHA.
Sha256Kernel sha256_portable, sha256_hardware;

void sha256(Sha256Kernel *kernel, const uint8_t *data, size_t length, uint8_t *output);

extern const uint32_t SHA256_ROUND_CONSTANTS[64];

#endif
