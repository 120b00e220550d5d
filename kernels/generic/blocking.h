/* Cutting a product into register blocks, and prefetching while they run. */
#pragma once

#include <stdint.h>

#include "kernels/generic/compiler.h"
#include "kernels/sizes.h"

enum { LINE_BYTES = 64, MAX_BLOCK_ROWS = 6 };

/* Blocks whose sizes differ by at most one: 20 rows run faster as 5+5+5+5 than as 6+6+6+2. */
typedef struct even_split {
    size_t n_blocks, size, n_larger;
} even_split;

/* `total` must be positive. */
INLINE even_split split_evenly(size_t total, size_t largest)
{
    size_t n_blocks = cpr_ceil_div(total, largest);
    if (n_blocks == 1)
        return (even_split){1, total, 0};
    return (even_split){n_blocks, total / n_blocks, total % n_blocks};
}

INLINE size_t block_size(even_split split, size_t block)
{
    return split.size + (block < split.n_larger);
}

/* Calls function(rows, ...) with `rows`, from 1 to `largest`, turned into a constant. */
#define CALL_WITH_CONSTANT_ROWS(function, rows, largest, ...)                                      \
    ((rows) == 1                    ? function(1, __VA_ARGS__)                                     \
     : (largest) > 2 && (rows) == 2 ? function(2, __VA_ARGS__)                                     \
     : (largest) > 3 && (rows) == 3 ? function(3, __VA_ARGS__)                                     \
     : (largest) > 4 && (rows) == 4 ? function(4, __VA_ARGS__)                                     \
     : (largest) > 5 && (rows) == 5 ? function(5, __VA_ARGS__)                                     \
                                    : function(largest, __VA_ARGS__))

/* Fetches the next piece of B while every row block works on this one. Fetching on one step in
 * `period` spreads the requests over all those blocks, so that memory and arithmetic overlap. */
typedef struct prefetcher {
    uintptr_t address; /* not a pointer, since it may run past the array */
    size_t period, countdown;
} prefetcher;

INLINE prefetcher prefetcher_at(const void *base, size_t offset_bytes, size_t period)
{
    return (prefetcher){(uintptr_t)base + offset_bytes, period, 1};
}

INLINE void prefetch_lines(uintptr_t address, size_t n_lines, size_t spacing_bytes)
{
    UNROLL
    for (size_t line = 0; line < n_lines; line++)
        __builtin_prefetch((const void *)(address + line * spacing_bytes), 0, 2);
}

INLINE void prefetcher_step(prefetcher *ahead, size_t n_lines, size_t spacing_bytes,
                            size_t advance_bytes)
{
    if (--ahead->countdown > 0)
        return;
    prefetch_lines(ahead->address, n_lines, spacing_bytes);
    ahead->address += advance_bytes;
    ahead->countdown = ahead->period;
}
