/* Signed sums and Walsh-Hadamard butterflies, vectorized across columns. */
#pragma once

#include "kernels/generic/compiler.h"
#include "kernels/sizes.h"

static void add_signed(const void *in, size_t ld_in, const void *signs, void *out, size_t ld_out,
                       size_t m, size_t n)
{
    for (size_t j = 0; j < n; j += LANES) {
        vec_mask mask = vec_first(cpr_min(LANES, n - j));
        vec sign = vec_load_masked((const real *)signs + j, mask);
        for (size_t i = 0; i < m; i++) {
            real *to = (real *)out + i * ld_out + j;
            vec value = vec_load_masked((const real *)in + i * ld_in + j, mask);
            vec_store_masked(to, mask, vec_fma(sign, value, vec_load_masked(to, mask)));
        }
    }
}

static void add_scaled(const void *in, double scale, void *out, size_t n)
{
    const real *from = in;
    real *to = out;
    vec factor = vec_splat((real)scale);
    size_t j = 0;
    for (; j + LANES <= n; j += LANES)
        vec_store(to + j, vec_fma(factor, vec_load(from + j), vec_load(to + j)));
    vec_mask tail = vec_first(n - j);
    if (j < n)
        vec_store_masked(
            to + j, tail,
            vec_fma(factor, vec_load_masked(from + j, tail), vec_load_masked(to + j, tail)));
}

static void subtract_from_double(const void *in, double *sums, size_t n)
{
    const real *values = in;
    size_t i = 0;
    for (; i + WIDE_LANES <= n; i += WIDE_LANES)
        wide_add_to(sums + i, -wide_load(values + i));
    for (; i < n; i++)
        sums[i] -= values[i];
}

/* Rows [0, radix * gap) of `a`, `gap` apart, go through log2(radix) levels of butterflies. */
INLINE void butterflies(size_t radix, real *a, size_t width, size_t gap, const double *before,
                        const double *after)
{
    for (size_t row = 0; row < gap; row++)
        for (size_t j = 0; j < width; j += LANES) {
            bool full = j + LANES <= width;
            vec_mask mask = vec_first(full ? LANES : width - j);
            vec x[8];
            UNROLL
            for (size_t i = 0; i < radix; i++) {
                const real *from = a + (row + i * gap) * width + j;
                x[i] = full ? vec_load(from) : vec_load_masked(from, mask);
                if (before)
                    x[i] *= vec_splat((real)before[row + i * gap]);
            }
            UNROLL
            for (size_t half = 1; half <= 4; half *= 2) {
                UNROLL
                for (size_t i = 0; i < 8; i++)
                    if (!(i & half) && i + half < radix) {
                        vec sum = x[i] + x[i + half];
                        x[i + half] = x[i] - x[i + half];
                        x[i] = sum;
                    }
            }
            UNROLL
            for (size_t i = 0; i < radix; i++) {
                real *to = a + (row + i * gap) * width + j;
                if (after)
                    x[i] *= vec_splat((real)after[row + i * gap]);
                if (full)
                    vec_store(to, x[i]);
                else
                    vec_store_masked(to, mask, x[i]);
            }
        }
}

/* Depth first, so that the early levels run in the first-level cache. */
/* NOLINTNEXTLINE(misc-no-recursion): at most 11 deep */
static void hadamard(void *values, size_t n, size_t width, const double *before,
                     const double *after)
{
    real *a = values;
    size_t radix = n == 16 ? 4 : cpr_min(n, 8), gap = n / radix;
    for (size_t i = 0; gap > 1 && i < radix; i++)
        hadamard(a + i * gap * width, gap, width, before ? before + i * gap : NULL, NULL);
    if (gap > 1)
        before = NULL;
    if (radix == 8)
        butterflies(8, a, width, gap, before, after);
    else if (radix == 4)
        butterflies(4, a, width, gap, before, after);
    else if (radix == 2)
        butterflies(2, a, width, gap, before, after);
    else
        butterflies(1, a, width, gap, before, after);
}
