/* C = A B, for few rows of C and a B that is read from memory once.
 *
 * B is taken a few rows at a time and from left to right, which the hardware can follow as
 * streams. Each panel of those rows stays in the first-level cache for all of A's row blocks. */
#pragma once

#include "kernels/generic/tile.h"

enum {
    C_BLOCK_BYTES = 256 << 10, /* the part of C being summed, which should stay in cache */
    PAGE_BYTES = 4096,
    PANELS_AHEAD = 2
};

INLINE void product_tile(size_t rows, panel shape, tile_operands in, prefetcher *ahead, real *c,
                         size_t ldc, bool accumulate)
{
    tile sums;
    tile_multiply(rows, shape, in, ahead, sums);
    if (accumulate) {
        FOR_EACH_IN_TILE (i, v, rows, shape)
            sums[i][v] += panel_load(shape, c + i * ldc, v);
    }
    FOR_EACH_IN_TILE (i, v, rows, shape)
        panel_store(shape, c + i * ldc, v, sums[i][v]);
}

NOINLINE void product_panel(even_split row_blocks, size_t width, tile_operands in, prefetcher ahead,
                            real *c, size_t ldc, bool accumulate)
{
    for (size_t block = 0, i = 0; block < row_blocks.n_blocks; block++) {
        size_t rows = block_size(row_blocks, block);
        tile_operands part = in;
        part.a += (ptrdiff_t)i * in.a_row_step;
        if (width == PANEL_COLUMNS)
            CALL_WITH_CONSTANT_ROWS(product_tile, rows, TILE_ROWS, full_panel(), part, &ahead,
                                    c + i * ldc, ldc, accumulate);
        else
            CALL_WITH_CONSTANT_ROWS(product_tile, rows, TILE_ROWS, narrow_panel(width), part,
                                    &ahead, c + i * ldc, ldc, accumulate);
        i += rows;
    }
}

/* How many rows of B to take at a time. More rows mean fewer visits to C, but while memory sets the
 * pace it matters more that the hardware follows only so many pages at once. */
static size_t rows_in_flight(even_split row_blocks, size_t n, size_t ldb)
{
    if (row_blocks.n_blocks > 4 || n < PANEL_COLUMNS)
        return 64;
    return row_blocks.n_blocks > 2 || ldb * sizeof(real) < PAGE_BYTES / 2 ? 32 : 16;
}

/* Where to prefetch while working at column j, in elements from the first row in flight. Near the
 * end of these rows it moves on to the start of the next ones. */
static size_t prefetch_offset(size_t j, size_t n, size_t depth, size_t ldb)
{
    size_t next = j + PANELS_AHEAD * PANEL_COLUMNS;
    return next < n ? next : depth * ldb + (next - n) / PANEL_COLUMNS * PANEL_COLUMNS;
}

/* All of the product, for as many columns as keep C in cache. */
static void product_columns(even_split row_blocks, size_t n, size_t k, cpr_strided a, const real *b,
                            size_t ldb, real *c, size_t ldc, bool accumulate)
{
    even_split depths = split_evenly(k, rows_in_flight(row_blocks, n, ldb));
    for (size_t block = 0, p = 0; block < depths.n_blocks; block++) {
        size_t depth = block_size(depths, block);
        for (size_t j = 0, width; j < n; j += width) {
            width = panel_width(n - j);
            tile_operands in = operands_at(a, b, ldb, 0, j, p, depth);
            size_t next = prefetch_offset(j, n, depth, ldb);
            prefetcher ahead = prefetcher_at(b + p * ldb, next * sizeof(real), row_blocks.n_blocks);
            product_panel(row_blocks, width, in, ahead, c + j, ldc, accumulate || p > 0);
        }
        p += depth;
    }
}

/* Every size must be positive. */
static void multiply_by_tiles(size_t m, size_t n, size_t k, cpr_strided a, const real *b,
                              size_t ldb, real *c, size_t ldc, bool accumulate)
{
    even_split row_blocks = split_evenly(m, TILE_ROWS);
    size_t columns = cpr_max(C_BLOCK_BYTES / PANEL_BYTES / m, 4) * PANEL_COLUMNS;
    for (size_t j = 0; j < n; j += columns)
        product_columns(row_blocks, cpr_min(columns, n - j), k, a, b + j, ldb, c + j, ldc,
                        accumulate);
}
