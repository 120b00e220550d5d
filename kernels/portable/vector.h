/* The primitives of generic/primitives.h without intrinsics. The compiler maps its 16-byte vectors
 * to SSE2, NEON or scalars, whichever the target always has. */
#pragma once

#define VECTOR_BYTES 16
#include "kernels/generic/primitives.h"

enum { TILE_VECTORS = 2, DOT_ROWS = 2 };

typedef size_t vec_mask;

INLINE vec_mask vec_first(size_t n)
{
    return n;
}

INLINE vec vec_load_masked(const real *from, vec_mask mask)
{
    vec value = vec_zero();
    for (size_t i = 0; i < LANES; i++)
        value[i] = i < mask ? from[i] : 0;
    return value;
}

INLINE void vec_store_masked(real *to, vec_mask mask, vec value)
{
    for (size_t i = 0; i < LANES; i++)
        if (i < mask)
            to[i] = value[i];
}

INLINE vec vec_splat(real value)
{
    return value - vec_zero();
}

INLINE vec vec_fma(vec a, vec b, vec c)
{
    return a * b + c;
}

INLINE real vec_sum(vec value)
{
    real sum = value[0];
    for (size_t i = 1; i < LANES; i++)
        sum += value[i];
    return sum;
}

INLINE void vec_sum4(const vec v[4], quad *sums)
{
    *sums = (quad){vec_sum(v[0]), vec_sum(v[1]), vec_sum(v[2]), vec_sum(v[3])};
}

INLINE wide wide_load(const real *from)
{
    return (wide){from[0], from[1]};
}
