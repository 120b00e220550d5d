/* What the templates in this folder are written in.
 *
 * A source file defines REAL_BITS as 32 or 64, includes one instruction set's vector.h and then
 * the templates. Every vector.h provides:
 *
 *   real                      float or double
 *   vec                       LANES reals; + - * and [] work on it
 *   vec_mask, vec_first(n)    selects the first n lanes, for n up to LANES
 *   vec_load_masked           reads only the selected lanes, and zeroes the others
 *   vec_store_masked          writes only the selected lanes
 *   vec_splat(x)              x in every lane
 *   vec_fma(a, b, c)          a * b + c
 *   vec_sum(v)                the sum of the lanes
 *   vec_sum4(v, sums)         the sums of four vectors, into a quad
 *   wide, wide_load(p)        WIDE_LANES doubles, read from as many reals
 *   TILE_VECTORS, DOT_ROWS    the register blocks of tile.h and gemm_dots.h
 *
 * and first defines VECTOR_BYTES and includes this file, for what needs no special instruction. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <string.h>

#include "kernels/generic/compiler.h"

#if REAL_BITS == 32
typedef float real;
#else
typedef double real;
#endif

typedef real vec __attribute__((vector_size(VECTOR_BYTES)));
typedef real quad __attribute__((vector_size(4 * sizeof(real))));
typedef double wide __attribute__((vector_size(VECTOR_BYTES)));

#define LANES (VECTOR_BYTES / sizeof(real))
#define WIDE_LANES (VECTOR_BYTES / sizeof(double))

typedef vec unaligned_vec __attribute__((aligned(sizeof(real))));
typedef wide unaligned_wide __attribute__((aligned(sizeof(double))));

INLINE vec vec_zero(void)
{
    return (vec){0};
}

INLINE vec vec_load(const real *from)
{
    return *(const unaligned_vec *)from;
}

INLINE void vec_store(real *to, vec value)
{
    *(unaligned_vec *)to = value;
}

INLINE void wide_add_to(double *to, wide value)
{
    *(unaligned_wide *)to += value;
}

INLINE double wide_sum(wide value)
{
    double sum = 0;
    for (size_t i = 0; i < WIDE_LANES; i++)
        sum += value[i];
    return sum;
}
