/* Kernels that touch each element once. */
#pragma once

#include <stdint.h>

#include "kernels/generic/compiler.h"
#include "kernels/kernels.h"

enum { ENERGY_ROWS = 4 };

static void outer(const void *a, size_t m, const void *b, size_t n, void *out)
{
    const real *left = a, *right = b;
    size_t whole = n - n % LANES;
    vec_mask tail = vec_first(n - whole);
    for (size_t i = 0; n > 0 && i < m; i++) {
        real *row = (real *)out + i * n;
        vec scale = vec_splat(left[i]);
        for (size_t j = 0; j < whole; j += LANES)
            vec_store(row + j, scale * vec_load(right + j));
        if (whole < n)
            vec_store_masked(row + whole, tail, scale * vec_load_masked(right + whole, tail));
    }
}

static void add_to_double(const void *in, double *sums, size_t n)
{
    const real *values = in;
    size_t i = 0;
    for (; i + WIDE_LANES <= n; i += WIDE_LANES)
        wide_add_to(sums + i, wide_load(values + i));
    for (; i < n; i++)
        sums[i] += values[i];
}

static void split_missing(const void *in, void *filled, void *seen, size_t n)
{
    for (size_t i = 0; i < n; i += LANES) {
        vec_mask mask = vec_first(n - i < LANES ? n - i : LANES);
        vec value = vec_load_masked((const real *)in + i, mask);
        /* All bits are set in the lanes that are not NaN. */
        __typeof__(value == value) is_seen = value == value; /* NOLINT(misc-redundant-expression) */
        if (filled)
            vec_store_masked((real *)filled + i, mask, (vec)(is_seen & (__typeof__(is_seen))value));
        if (seen)
            vec_store_masked((real *)seen + i, mask,
                             (vec)(is_seen & (__typeof__(is_seen))vec_splat(1)));
    }
}

/* Several rows at once share each update of the column sums. */
INLINE void add_squared_norms(size_t rows, const real *x, size_t n, double *row_sums,
                              double *column_sums)
{
    wide along_row[ENERGY_ROWS] = {{0}};
    size_t j = 0;
    for (; j + WIDE_LANES <= n; j += WIDE_LANES) {
        wide down_column = {0};
        UNROLL
        for (size_t i = 0; i < rows; i++) {
            wide value = wide_load(x + i * n + j);
            along_row[i] += value * value;
            down_column += value * value;
        }
        wide_add_to(column_sums + j, down_column);
    }
    double totals[ENERGY_ROWS];
    UNROLL
    for (size_t i = 0; i < rows; i++)
        totals[i] = j > 0 ? wide_sum(along_row[i]) : 0;
    for (; j < n; j++) {
        double down_column = 0;
        UNROLL
        for (size_t i = 0; i < rows; i++) {
            double value = x[i * n + j];
            totals[i] += value * value;
            down_column += value * value;
        }
        column_sums[j] += down_column;
    }
    memcpy(row_sums, totals, rows * sizeof(double));
}

static void squared_norms(const void *x, size_t m, size_t n, double *row_sums, double *column_sums)
{
    for (size_t j = 0; j < n; j++)
        column_sums[j] = 0;
    size_t i = 0;
    for (; i + ENERGY_ROWS <= m; i += ENERGY_ROWS)
        add_squared_norms(ENERGY_ROWS, (const real *)x + i * n, n, row_sums + i, column_sums);
    for (; i < m; i++)
        add_squared_norms(1, (const real *)x + i * n, n, row_sums + i, column_sums);
}

#if REAL_BITS == 64
INLINE double *listed_row(cpr_row_list list, size_t j)
{
    return list.data + (list.index ? list.index[j] : j) * list.step;
}

static void add_row_products(size_t n, size_t width, cpr_row_list out, cpr_row_list a,
                             cpr_row_list b)
{
    enum { VECTORS = 8, PIECE = VECTORS * LANES };
    size_t p = 0;
    /* The sums stay in registers for as long as the rows go to the same place. */
    for (; p + PIECE <= width; p += PIECE)
        for (size_t j = 0; j < n;) {
            double *to = listed_row(out, j) + p;
            vec sums[VECTORS];
            UNROLL
            for (size_t v = 0; v < VECTORS; v++)
                sums[v] = vec_load(to + v * LANES);
            do {
                const double *x = listed_row(a, j) + p, *y = listed_row(b, j) + p;
                UNROLL
                for (size_t v = 0; v < VECTORS; v++)
                    sums[v] = vec_fma(vec_load(x + v * LANES), vec_load(y + v * LANES), sums[v]);
            } while (++j < n && listed_row(out, j) + p == to);
            UNROLL
            for (size_t v = 0; v < VECTORS; v++)
                vec_store(to + v * LANES, sums[v]);
        }

    for (size_t j = 0; p < width && j < n; j++) {
        double *restrict to = listed_row(out, j);
        const double *x = listed_row(a, j), *y = listed_row(b, j);
        for (size_t q = p; q < width; q++)
            to[q] += x[q] * y[q];
    }
}

static void multiply_gathered(double *restrict z, const double *restrict column,
                              const uint32_t *restrict index, size_t n)
{
    for (size_t i = 0; i < n; i++)
        z[i] *= column[(int32_t)index[i]]; /* gather instructions take signed indices */
}
#endif
