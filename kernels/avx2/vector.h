/* The primitives of generic/primitives.h in AVX2 and FMA: 16 registers of 32 bytes. */
#pragma once

#include <immintrin.h>

#define VECTOR_BYTES 32
#include "kernels/generic/primitives.h"

enum { TILE_VECTORS = 2, DOT_ROWS = 3 };

#if REAL_BITS == 32
#define INTRINSIC(name) _mm256_##name##_ps
#else
#define INTRINSIC(name) _mm256_##name##_pd
#endif

typedef __m256i vec_mask;

INLINE vec_mask vec_first(size_t n)
{
    return _mm256_cmpgt_epi32(_mm256_set1_epi32((int)n * (REAL_BITS / 32)),
                              _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
}

INLINE vec vec_load_masked(const real *from, vec_mask mask)
{
    return INTRINSIC(maskload)(from, mask);
}

/* On AMD processors a masked store costs as much as ten plain ones. */
INLINE void vec_store_masked(real *to, vec_mask mask, vec value)
{
    if (_mm256_movemask_epi8(mask) == -1)
        vec_store(to, value);
    else
        INTRINSIC(maskstore)(to, mask, value);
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
#if REAL_BITS == 32
    __m128 half = _mm256_castps256_ps128(value) + _mm256_extractf128_ps(value, 1);
    half += _mm_movehl_ps(half, half);
#else
    __m128d half = _mm256_castpd256_pd128(value) + _mm256_extractf128_pd(value, 1);
#endif
    return half[0] + half[1];
}

INLINE void vec_sum4(const vec v[4], quad *sums)
{
    vec low = INTRINSIC(hadd)(v[0], v[1]), high = INTRINSIC(hadd)(v[2], v[3]);
#if REAL_BITS == 32
    vec all = _mm256_hadd_ps(low, high);
    *sums = _mm256_castps256_ps128(all) + _mm256_extractf128_ps(all, 1);
#else
    *sums = _mm256_permute2f128_pd(low, high, 0x20) + _mm256_permute2f128_pd(low, high, 0x31);
#endif
}

INLINE wide wide_load(const real *from)
{
#if REAL_BITS == 32
    return _mm256_cvtps_pd(_mm_loadu_ps(from));
#else
    return vec_load(from);
#endif
}
