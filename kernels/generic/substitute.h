/* Forward and backward substitution, with the right-hand sides across the lanes. */
#pragma once

#include "kernels/generic/tile.h"

enum { SUBSTITUTE_ROWS = 5 };

/* Solves for the `rows` rows at `b`, which follow the in.depth rows already solved. */
INLINE void substitute_tile(size_t rows, panel shape, tile_operands in, real *b)
{
    const real *triangle = in.a + (ptrdiff_t)in.depth * in.a_column_step;
    tile values;
    tile_multiply(rows, shape, in, NULL, values);
    UNROLL
    for (size_t i = 0; i < rows; i++) {
        const real *column = triangle + (ptrdiff_t)i * in.a_column_step;
        real *b_row = b + (ptrdiff_t)i * in.ldb;
        vec reciprocal = vec_splat(1 / column[(ptrdiff_t)i * in.a_row_step]);
        UNROLL
        for (size_t v = 0; v < panel_vectors(shape); v++) {
            values[i][v] = (panel_load(shape, b_row, v) - values[i][v]) * reciprocal;
            panel_store(shape, b_row, v, values[i][v]);
        }
        FOR_EACH_IN_TILE (later, v, rows, shape)
            if (later > i)
                values[later][v] = vec_fma(vec_splat(column[(ptrdiff_t)later * in.a_row_step]),
                                           values[i][v], values[later][v]);
    }
}

/* One panel of B = inverse(T) B, for a T that is lower triangular along the given steps. */
NOINLINE void substitute_panel(even_split row_blocks, size_t width, const real *t,
                               ptrdiff_t row_step, ptrdiff_t column_step, real *b, ptrdiff_t ldb)
{
    for (size_t block = 0, i = 0; block < row_blocks.n_blocks; block++) {
        size_t rows = block_size(row_blocks, block);
        tile_operands in = {t + (ptrdiff_t)i * row_step, b, row_step, column_step, ldb, i};
        real *unsolved = b + (ptrdiff_t)i * ldb;
        if (width == PANEL_COLUMNS)
            CALL_WITH_CONSTANT_ROWS(substitute_tile, rows, SUBSTITUTE_ROWS, full_panel(), in,
                                    unsolved);
        else
            CALL_WITH_CONSTANT_ROWS(substitute_tile, rows, SUBSTITUTE_ROWS, narrow_panel(width), in,
                                    unsolved);
        i += rows;
    }
}

static void substitute(size_t m, const real *lower, size_t n, real *b, size_t ldb)
{
    if (m == 0)
        return;
    even_split row_blocks = split_evenly(m, SUBSTITUTE_ROWS);
    for (size_t j = 0, width; j < n; j += width) {
        width = panel_width(n - j);
        substitute_panel(row_blocks, width, lower, (ptrdiff_t)m, 1, b + j, (ptrdiff_t)ldb);
        substitute_panel(row_blocks, width, lower + m * m - 1, -1, -(ptrdiff_t)m,
                         b + (m - 1) * ldb + j, -(ptrdiff_t)ldb);
    }
}
