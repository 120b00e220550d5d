/* The kernels that only move bytes. They are plain loops which, given a constant element size, the
 * compiler vectorizes for the instruction set of the including file. */
#pragma once

#include <assert.h>

#include "kernels/generic/transpose.h"
#include "kernels/kernels.h"

enum { SHUFFLE_BLOCK = 1024 }; /* elements, read once for each plane while they are in cache */

/* Calls function(size, ...) with `size` turned into a constant. */
#define CALL_WITH_CONSTANT_SIZE(function, size, ...)                                               \
    (assert((size) == 1 || (size) == 2 || (size) == 4 || (size) == 8),                             \
     (size) == 1   ? function(1, __VA_ARGS__)                                                      \
     : (size) == 2 ? function(2, __VA_ARGS__)                                                      \
     : (size) == 4 ? function(4, __VA_ARGS__)                                                      \
                   : function(8, __VA_ARGS__))

INLINE void gather_elements(size_t size, const char *in, size_t stride, char *out, size_t n)
{
    for (size_t i = 0; i < n; i++)
        memcpy(out + i * size, in + i * stride * size, size);
}

static void gather(size_t element_bytes, const void *in, size_t stride, void *out, size_t n)
{
    if (stride == 1 && n > 0)
        memcpy(out, in, n * element_bytes);
    else
        CALL_WITH_CONSTANT_SIZE(gather_elements, element_bytes, in, stride, out, n);
}

INLINE void swap_elements(size_t size, uint8_t *data, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        uint8_t *element = data + i * size;
        UNROLL
        for (size_t low = 0; low < size / 2; low++) {
            uint8_t byte = element[low];
            element[low] = element[size - 1 - low];
            element[size - 1 - low] = byte;
        }
    }
}

static void swap_bytes(size_t element_bytes, void *data, size_t n)
{
    CALL_WITH_CONSTANT_SIZE(swap_elements, element_bytes, data, n);
}

INLINE void shuffle_elements(size_t size, const uint8_t *restrict in, uint8_t *restrict out,
                             size_t n)
{
    for (size_t first = 0; first < n; first += SHUFFLE_BLOCK) {
        size_t end = cpr_min(first + SHUFFLE_BLOCK, n);
        UNROLL
        for (size_t plane = 0; plane < size; plane++)
            for (size_t i = first; i < end; i++)
                out[plane * n + i] = in[i * size + plane];
    }
}

static void shuffle(size_t element_bytes, const void *in, void *out, size_t n)
{
    CALL_WITH_CONSTANT_SIZE(shuffle_elements, element_bytes, in, out, n);
}

INLINE void unshuffle_elements(size_t size, const uint8_t *restrict in, uint8_t *restrict out,
                               size_t n)
{
    for (size_t i = 0; i < n; i++) {
        UNROLL
        for (size_t plane = 0; plane < size; plane++)
            out[i * size + plane] = in[plane * n + i];
    }
}

static void unshuffle(size_t element_bytes, const void *in, void *out, size_t n)
{
    CALL_WITH_CONSTANT_SIZE(unshuffle_elements, element_bytes, in, out, n);
}

static void transpose(size_t element_bytes, const void *in, size_t ld_in, void *out, size_t ld_out,
                      size_t m, size_t n)
{
    CALL_WITH_CONSTANT_SIZE(transpose_elements, element_bytes, in, ld_in, out, ld_out, m, n);
}

static void install_byte_kernels(cpr_kernels *table)
{
    table->gather = gather;
    table->swap_bytes = swap_bytes;
    table->shuffle = shuffle;
    table->unshuffle = unshuffle;
    table->transpose = transpose;
}
