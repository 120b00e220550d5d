#pragma once

#include <stddef.h>
#include <stdint.h>

/* Castagnoli's CRC. Start from 0, and pass the result on to continue. Safe from any thread. */
uint32_t cpr_crc32c(uint32_t crc, const void *data, size_t bytes);
