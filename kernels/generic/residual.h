/* E = X - A B and its sum of squares, without A B ever leaving the registers. */
#pragma once

#include "kernels/generic/tile.h"

enum {
    RESIDUAL_ROWS = 4 * TILE_ROWS, /* rows of X in flight, which share each panel of B */
    RESIDUAL_B_BYTES = 256 << 10   /* the part of B in use, which should stay in cache */
};

NOINLINE double squares_in_double(const real *values, size_t rows, size_t width)
{
    wide vector_sum = {0};
    double sum = 0;
    for (const real *row = values; row < values + rows * PANEL_COLUMNS; row += PANEL_COLUMNS) {
        size_t j = 0;
        for (; j + WIDE_LANES <= width; j += WIDE_LANES)
            vector_sum += wide_load(row + j) * wide_load(row + j);
        for (; j < width; j++)
            sum += (double)row[j] * row[j];
    }
    return sum + wide_sum(vector_sum);
}

/* Widening every entry would cost more than a product of low rank. So one tile's squares are
 * summed as reals, and again in double only if a float may have overflowed or underflowed. */
INLINE double tile_squares(size_t rows, panel shape, size_t width, tile values)
{
    vec squares[2] = {vec_zero(), vec_zero()};
    FOR_EACH_IN_TILE (i, v, rows, shape)
        squares[v % 2] = vec_fma(values[i][v], values[i][v], squares[v % 2]);
    real sum = vec_sum(squares[0] + squares[1]);
    if (REAL_BITS == 64 || __builtin_expect(sum > 0x1p-90F && sum < 0x1p120F, 1))
        return sum;

    real spilled[TILE_ROWS * PANEL_COLUMNS];
    FOR_EACH_IN_TILE (i, v, rows, shape)
        vec_store(spilled + i * PANEL_COLUMNS + v * LANES, values[i][v]);
    return squares_in_double(spilled, rows, width);
}

INLINE double residual_tile(size_t rows, panel shape, size_t width, tile_operands in, const real *x,
                            real *e, size_t ld)
{
    if (shape.full) {
        UNROLL
        for (size_t i = 0; i < rows; i++)
            prefetch_lines((uintptr_t)(x + i * ld) + 2 * PANEL_BYTES, PANEL_LINES, LINE_BYTES);
    }

    tile values;
    tile_multiply(rows, shape, in, NULL, values);
    FOR_EACH_IN_TILE (i, v, rows, shape)
        values[i][v] = panel_load(shape, x + i * ld, v) - values[i][v];
    if (e) {
        FOR_EACH_IN_TILE (i, v, rows, shape)
            panel_store(shape, e + i * ld, v, values[i][v]);
    }
    return tile_squares(rows, shape, width, values);
}

NOINLINE double residual_panel(size_t m, size_t width, tile_operands in, const real *x, real *e,
                               size_t ld)
{
    double sum = 0;
    for (size_t i = 0; i < m; i += TILE_ROWS) {
        size_t rows = cpr_min(TILE_ROWS, m - i);
        real *e_rows = e ? e + i * ld : NULL;
        tile_operands part = in;
        part.a += (ptrdiff_t)i * in.a_row_step;
        if (width == PANEL_COLUMNS)
            sum += CALL_WITH_CONSTANT_ROWS(residual_tile, rows, TILE_ROWS, full_panel(), width,
                                           part, x + i * ld, e_rows, ld);
        else
            sum += CALL_WITH_CONSTANT_ROWS(residual_tile, rows, TILE_ROWS, narrow_panel(width),
                                           width, part, x + i * ld, e_rows, ld);
    }
    return sum;
}

static double residual(size_t m, size_t n, size_t k, cpr_strided a, const void *b, size_t ldb,
                       const void *x, void *e)
{
    if (k == 0) { /* the factors may be NULL, and X is at least a valid address */
        a = (cpr_strided){x, 0, 0};
        b = x;
    }
    size_t columns = cpr_max(RESIDUAL_B_BYTES / PANEL_BYTES / cpr_max(k, 1), 4) * PANEL_COLUMNS;
    double sum = 0;
    for (size_t first = 0; first < n; first += columns) {
        size_t end = cpr_min(first + columns, n);
        for (size_t i = 0; i < m; i += RESIDUAL_ROWS) {
            for (size_t j = first, width; j < end; j += width) {
                width = panel_width(end - j);
                sum += residual_panel(
                    cpr_min(RESIDUAL_ROWS, m - i), width, operands_at(a, b, ldb, i, j, 0, k),
                    (const real *)x + i * n + j, e ? (real *)e + i * n + j : NULL, n);
            }
        }
    }
    return sum;
}
