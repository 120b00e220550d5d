/* A tile of a product A B, held in registers: up to TILE_ROWS rows of one panel of columns. A full
 * panel is TILE_VECTORS wide; the columns left over go one masked vector at a time. */
#pragma once

#include "kernels/generic/blocking.h"
#include "kernels/kernels.h"

enum {
    TILE_ROWS = MAX_BLOCK_ROWS,
    PANEL_COLUMNS = TILE_VECTORS * LANES,
    PANEL_BYTES = TILE_VECTORS * VECTOR_BYTES,
    PANEL_LINES = (PANEL_BYTES + LINE_BYTES - 1) / LINE_BYTES
};

typedef vec tile[TILE_ROWS][TILE_VECTORS];

/* `full` is a constant wherever speed matters, so the branches on it cost nothing. */
typedef struct panel {
    bool full;
    vec_mask mask;
} panel;

/* The width of the next panel when `remaining` columns are left. */
INLINE size_t panel_width(size_t remaining)
{
    return remaining >= PANEL_COLUMNS ? PANEL_COLUMNS : cpr_min(remaining, LANES);
}

INLINE panel full_panel(void)
{
    return (panel){true, vec_first(LANES)};
}

INLINE panel narrow_panel(size_t width)
{
    return (panel){false, vec_first(width)};
}

INLINE size_t panel_vectors(panel shape)
{
    return shape.full ? TILE_VECTORS : 1;
}

INLINE vec panel_load(panel shape, const real *row, size_t v)
{
    return shape.full ? vec_load(row + v * LANES) : vec_load_masked(row, shape.mask);
}

INLINE void panel_store(panel shape, real *row, size_t v, vec value)
{
    if (shape.full)
        vec_store(row + v * LANES, value);
    else
        vec_store_masked(row, shape.mask, value);
}

/* NOLINTBEGIN(bugprone-macro-parentheses): the arguments are names being declared */
#define FOR_EACH_IN_TILE(i, v, rows, shape)                                                        \
    UNROLL                                                                                         \
    for (size_t i = 0; i < (rows); i++)                                                            \
        UNROLL                                                                                     \
    for (size_t v = 0; v < panel_vectors(shape); v++)
/* NOLINTEND(bugprone-macro-parentheses) */

/* Steps are signed, so that a backward substitution is a forward one in reverse. */
typedef struct tile_operands {
    const real *a, *b;
    ptrdiff_t a_row_step, a_column_step, ldb;
    size_t depth;
} tile_operands;

/* The operands for the tile at (i, j), over `depth` terms from term p. */
INLINE tile_operands operands_at(cpr_strided a, const real *b, size_t ldb, size_t i, size_t j,
                                 size_t p, size_t depth)
{
    return (tile_operands){(const real *)a.data + i * a.row_step + p * a.column_step,
                           b + p * ldb + j,
                           (ptrdiff_t)a.row_step,
                           (ptrdiff_t)a.column_step,
                           (ptrdiff_t)ldb,
                           depth};
}

/* sums = A B. `ahead` may be NULL. */
INLINE void tile_multiply(size_t rows, panel shape, tile_operands in, prefetcher *ahead, tile sums)
{
    FOR_EACH_IN_TILE (i, v, rows, shape)
        sums[i][v] = vec_zero();

    for (ptrdiff_t p = 0; p < (ptrdiff_t)in.depth; p++) {
        const real *a_column = in.a + p * in.a_column_step;
        vec b_row[TILE_VECTORS];
        UNROLL
        for (size_t v = 0; v < panel_vectors(shape); v++)
            b_row[v] = panel_load(shape, in.b + p * in.ldb, v);
        if (ahead)
            prefetcher_step(ahead, PANEL_LINES, LINE_BYTES, (size_t)in.ldb * sizeof(real));
        FOR_EACH_IN_TILE (i, v, rows, shape)
            sums[i][v] =
                vec_fma(vec_splat(a_column[(ptrdiff_t)i * in.a_row_step]), b_row[v], sums[i][v]);
    }
}
