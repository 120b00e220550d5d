/* Signed sums and Walsh-Hadamard butterflies, vectorized across columns. */
#pragma once

#include "kernels/generic/tile.h"
#include "kernels/sizes.h"

static void add_signed(const void *in, size_t ld_in, const void *signs, void *out, size_t ld_out,
                       size_t m, size_t n)
{
    const real *from = in, *sign = signs;
    real *to = out;
    size_t j = 0;
    for (; j + LANES <= n; j += LANES) {
        vec signs_here = vec_load(sign + j);
        for (size_t i = 0; i < m; i++)
            vec_store(to + i * ld_out + j, vec_fma(signs_here, vec_load(from + i * ld_in + j),
                                                   vec_load(to + i * ld_out + j)));
    }
    if (j == n)
        return;

    vec_mask mask = vec_first(n - j);
    vec last_signs = vec_load_masked(sign + j, mask);
    for (size_t i = 0; i < m; i++)
        vec_store_masked(to + i * ld_out + j, mask,
                         vec_fma(last_signs, vec_load_masked(from + i * ld_in + j, mask),
                                 vec_load_masked(to + i * ld_out + j, mask)));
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

/* One vector from each of `radix` rows, `step` reals apart, goes through log2(radix) levels of
 * butterflies. The scales, if any, are `gap` apart. */
INLINE void butterfly(size_t radix, panel shape, real *a, size_t step, size_t gap,
                      const double *before, const double *after)
{
    vec x[8];
    UNROLL
    for (size_t i = 0; i < radix; i++) {
        x[i] = panel_load(shape, a + i * step, 0);
        if (before && (i % 2 || radix == 1))
            x[i] *= vec_splat((real)before[i * gap]);
    }
    UNROLL
    for (int level = 0; level < __builtin_ctzl(radix); level++) {
        UNROLL
        for (size_t pair = 0; pair < radix / 2; pair++) {
            size_t half = (size_t)1 << level, i = 2 * pair - pair % half;
            /* Fused by hand, or the compiler might round a column by where it lies. */
            bool scales = before && level == 0;
            vec scale = vec_splat(scales ? (real)before[i * gap] : 1);
            vec sum = scales ? vec_fma(x[i], scale, x[i + half]) : x[i] + x[i + half];
            x[i + half] = scales ? vec_fma(x[i], scale, -x[i + half]) : x[i] - x[i + half];
            x[i] = sum;
        }
    }
    UNROLL
    for (size_t i = 0; i < radix; i++)
        panel_store(shape, a + i * step, 0, after ? x[i] * vec_splat((real)after[i * gap]) : x[i]);
}

INLINE void butterfly_rows(size_t radix, real *a, size_t length, size_t step, size_t gap,
                           const double *before, const double *after)
{
    size_t j = 0;
    for (; j + LANES <= length; j += LANES)
        butterfly(radix, full_panel(), a + j, step, gap, before, after);
    if (j < length)
        butterfly(radix, narrow_panel(length - j), a + j, step, gap, before, after);
}

/* All of rows [0, radix * gap). Without scales, each `gap` of them are one long row. */
INLINE void butterflies(size_t radix, real *a, size_t width, size_t gap, const double *before,
                        const double *after)
{
    if (!before && !after)
        butterfly_rows(radix, a, gap * width, gap * width, gap, NULL, NULL);
    for (size_t row = 0; (before || after) && row < gap; row++)
        butterfly_rows(radix, a + row * width, width, gap * width, gap,
                       before ? before + row : NULL, after ? after + row : NULL);
}

/* Depth first, so that the early levels run in the first-level cache. */
/* NOLINTNEXTLINE(misc-no-recursion): at most 11 deep */
static void hadamard(void *values, size_t n, size_t width, const double *before,
                     const double *after)
{
    real *a = values;
    size_t radix = n == 16 ? 4 : cpr_min(n, 8), gap = n >> __builtin_ctzl(radix);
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
