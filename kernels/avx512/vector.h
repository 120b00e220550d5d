/* The primitives of generic/primitives.h in AVX-512: 32 registers of 64 bytes. */
#pragma once

#include <immintrin.h>

#define VECTOR_BYTES 64
#include "kernels/generic/primitives.h"

enum { TILE_VECTORS = 4, DOT_ROWS = 6 };

#if REAL_BITS == 32
#define INTRINSIC(name) _mm512_##name##_ps
typedef __mmask16 vec_mask;
#else
#define INTRINSIC(name) _mm512_##name##_pd
typedef __mmask8 vec_mask;
#endif

INLINE vec_mask vec_first(size_t n)
{
    return (vec_mask)((1U << n) - 1);
}

INLINE vec vec_load_masked(const real *from, vec_mask mask)
{
    return INTRINSIC(maskz_loadu)(mask, from);
}

INLINE void vec_store_masked(real *to, vec_mask mask, vec value)
{
    INTRINSIC(mask_storeu)(to, mask, value);
}

INLINE vec vec_splat(real value)
{
    return INTRINSIC(set1)(value);
}

INLINE vec vec_fma(vec a, vec b, vec c)
{
    return INTRINSIC(fmadd)(a, b, c);
}

INLINE real vec_sum(vec value)
{
    return INTRINSIC(reduce_add)(value);
}

INLINE void vec_sum4(const vec v[4], quad *sums)
{
    vec low = INTRINSIC(unpacklo)(v[0], v[1]) + INTRINSIC(unpackhi)(v[0], v[1]);
    vec high = INTRINSIC(unpacklo)(v[2], v[3]) + INTRINSIC(unpackhi)(v[2], v[3]);
#if REAL_BITS == 32
    vec all = _mm512_shuffle_ps(low, high, 0x44) + _mm512_shuffle_ps(low, high, 0xee);
    __m256 half = _mm512_castps512_ps256(all) + _mm512_extractf32x8_ps(all, 1);
    *sums = _mm256_castps256_ps128(half) + _mm256_extractf128_ps(half, 1);
#else
    vec all = _mm512_shuffle_f64x2(low, high, 0x44) + _mm512_shuffle_f64x2(low, high, 0xee);
    all = _mm512_shuffle_f64x2(all, all, 0x88) + _mm512_shuffle_f64x2(all, all, 0xdd);
    *sums = _mm512_castpd512_pd256(all);
#endif
}

INLINE wide wide_load(const real *from)
{
#if REAL_BITS == 32
    return _mm512_cvtps_pd(_mm256_loadu_ps(from));
#else
    return vec_load(from);
#endif
}
