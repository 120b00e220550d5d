/* Numbers in headers of either byte order. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Of 1 to 8 bytes, at any alignment. */
static inline uint64_t cpr_load_unsigned(const unsigned char *at, size_t bytes, bool big_endian)
{
    uint64_t value = 0;
    for (size_t i = 0; i < bytes; i++)
        value = value << 8 | at[big_endian ? i : bytes - 1 - i];
    return value;
}
