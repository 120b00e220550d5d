/* C = A B', as blocks of dot products: up to DOT_ROWS rows of A against four rows of B. */
#pragma once

#include "kernels/generic/tile.h"

enum {
    DOT_COLUMNS = 4,
    DOT_DEPTH = 4096 / sizeof(real), /* four such rows of B stay in the first-level cache */
    DOT_A_ROWS = 120                 /* and this many of A in the second */
};

typedef struct dot_operands {
    const real *a, *b[DOT_COLUMNS];
    size_t lda, ldb, depth;
} dot_operands;

/* Adds the terms from p on: one vector of them, or those that `shape` selects. */
INLINE void dot_step(size_t rows, panel shape, const dot_operands *in, size_t p,
                     vec sums[][DOT_COLUMNS])
{
    vec a[DOT_ROWS];
    UNROLL
    for (size_t i = 0; i < rows; i++)
        a[i] = panel_load(shape, in->a + i * in->lda + p, 0);
    UNROLL
    for (size_t j = 0; j < DOT_COLUMNS; j++) {
        vec b = panel_load(shape, in->b[j] + p, 0);
        UNROLL
        for (size_t i = 0; i < rows; i++)
            sums[i][j] = vec_fma(a[i], b, sums[i][j]);
    }
}

INLINE void store_dots(const vec sums[DOT_COLUMNS], real *c, size_t columns, bool accumulate)
{
    quad dots, before = {0};
    vec_sum4(sums, &dots);
    if (columns == DOT_COLUMNS) {
        if (accumulate)
            memcpy(&before, c, sizeof before);
        dots += before;
        memcpy(c, &dots, sizeof dots);
        return;
    }
    UNROLL
    for (size_t j = 0; j < DOT_COLUMNS - 1; j++)
        if (j < columns)
            c[j] = dots[j] + (accumulate ? c[j] : 0);
}

INLINE void dot_tile(size_t rows, const dot_operands *in, prefetcher *ahead, real *c, size_t ldc,
                     size_t columns, bool accumulate)
{
    vec sums[DOT_ROWS][DOT_COLUMNS];
    UNROLL
    for (size_t i = 0; i < rows; i++)
        sums[i][0] = sums[i][1] = sums[i][2] = sums[i][3] = vec_zero();

    size_t p = 0;
    for (; p + LANES <= in->depth; p += LANES) {
        prefetcher_step(ahead, DOT_COLUMNS, in->ldb * sizeof(real), LINE_BYTES);
        dot_step(rows, full_panel(), in, p, sums);
    }
    if (p < in->depth)
        dot_step(rows, narrow_panel(in->depth - p), in, p, sums);

    UNROLL
    for (size_t i = 0; i < rows; i++)
        store_dots(sums[i], c + i * ldc, columns, accumulate);
}

/* Up to four columns of C. */
NOINLINE void dot_columns(even_split row_blocks, size_t columns, size_t depth, const real *a,
                          size_t lda, const real *b, size_t ldb, real *c, size_t ldc,
                          bool accumulate)
{
    dot_operands in = {.lda = lda, .ldb = ldb, .depth = depth};
    /* Repeating B's last row spares us a tile for each number of columns. */
    for (size_t j = 0; j < DOT_COLUMNS; j++)
        in.b[j] = b + cpr_min(j, columns - 1) * ldb;
    prefetcher ahead = prefetcher_at(b, DOT_COLUMNS * ldb * sizeof(real),
                                     row_blocks.n_blocks * (LINE_BYTES / VECTOR_BYTES));

    for (size_t block = 0, i = 0; block < row_blocks.n_blocks; block++) {
        size_t rows = block_size(row_blocks, block);
        in.a = a + i * lda;
        CALL_WITH_CONSTANT_ROWS(dot_tile, rows, DOT_ROWS, &in, &ahead, c + i * ldc, ldc, columns,
                                accumulate);
        i += rows;
    }
}

/* Every size must be positive. */
static void multiply_by_dots(size_t m, size_t n, size_t k, const real *a, size_t lda, const real *b,
                             size_t ldb, real *c, size_t ldc, bool accumulate)
{
    size_t depth = cpr_round_up(cpr_ceil_div(k, cpr_ceil_div(k, DOT_DEPTH)), LANES);
    for (size_t p = 0; p < k; p += depth) {
        for (size_t i = 0; i < m; i += DOT_A_ROWS) {
            even_split row_blocks = split_evenly(cpr_min(DOT_A_ROWS, m - i), DOT_ROWS);
            for (size_t j = 0; j < n; j += DOT_COLUMNS)
                dot_columns(row_blocks, cpr_min(DOT_COLUMNS, n - j), cpr_min(depth, k - p),
                            a + i * lda + p, lda, b + j * ldb + p, ldb, c + i * ldc + j, ldc,
                            accumulate || p > 0);
        }
    }
}
