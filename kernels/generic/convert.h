/* Conversion to reals. The loops are plain because the compiler vectorizes them well. */
#pragma once

#include <stdint.h>
#ifdef __F16C__
#include <immintrin.h>
#endif

#include "kernels/dtype.h"
#include "kernels/generic/compiler.h"

INLINE float half_to_float(uint16_t half)
{
    uint32_t magnitude = half & 0x7fffU;
    union {
        uint32_t bits;
        float value;
    } result;
    if (magnitude < 0x0400) /* zero or subnormal */
        result.value = (float)magnitude * 0x1p-24F;
    else if (magnitude < 0x7c00) /* normal: move the exponent's bias from 15 to 127 */
        result.bits = (magnitude << 13) + ((127 - 15) << 23);
    else /* infinite or NaN */
        result.bits = (magnitude << 13) | 0x7f800000U;
    result.bits |= (uint32_t)(half & 0x8000U) << 16;
    return result.value;
}

static void convert_halves(const uint16_t *in, real *out, size_t n)
{
    size_t i = 0;
#ifdef __F16C__
    for (; i + 8 <= n; i += 8) {
        float values[8];
        _mm256_storeu_ps(values, _mm256_cvtph_ps(_mm_loadu_si128((const void *)(in + i))));
        for (size_t lane = 0; lane < 8; lane++)
            out[i + lane] = values[lane];
    }
#endif
    for (; i < n; i++)
        out[i] = half_to_float(in[i]);
}

#define CONVERT_CASE(dtype, type)                                                                  \
    case dtype:                                                                                    \
        for (size_t i = 0; i < n; i++)                                                             \
            reals[i] = (real)((const type *)in)[i];                                                \
        break

static void convert(cpr_dtype dtype, const void *in, void *out, size_t n)
{
    real *reals = out;
    switch (dtype) {
        CONVERT_CASE(CPR_U8, uint8_t);
        CONVERT_CASE(CPR_I8, int8_t);
        CONVERT_CASE(CPR_U16, uint16_t);
        CONVERT_CASE(CPR_I16, int16_t);
        CONVERT_CASE(CPR_U32, uint32_t);
        CONVERT_CASE(CPR_I32, int32_t);
        CONVERT_CASE(CPR_U64, uint64_t);
        CONVERT_CASE(CPR_I64, int64_t);
        CONVERT_CASE(CPR_F32, float);
        CONVERT_CASE(CPR_F64, double);
    case CPR_F16:
        convert_halves(in, reals, n);
        break;
    case CPR_N_DTYPES:
        break;
    }
}
