/* The two products. Tiles lay the lanes along n and dot products lay them along k; when that size
 * is too short to fill them, B is transposed piece by piece on the stack and the other is used. */
#pragma once

#include "kernels/generic/gemm_dots.h"
#include "kernels/generic/gemm_tiles.h"
#include "kernels/generic/transpose.h"

enum {
    NARROW_COLUMNS = LANES > 8 ? LANES / 2 : 4,
    NARROW_PIECE = 2048 / sizeof(real),
    SHORT_DEPTH = 4 * LANES,
    SHORT_PIECE = PANEL_COLUMNS
};

static void clear_matrix(size_t m, size_t n, real *c, size_t ldc)
{
    for (size_t i = 0; i < m; i++)
        memset(c + i * ldc, 0, n * sizeof(real));
}

NOINLINE void gemm_nn_narrow(size_t m, size_t n, size_t k, const real *a, size_t lda, const real *b,
                             size_t ldb, real *c, size_t ldc, bool accumulate)
{
    _Alignas(LINE_BYTES) real turned[NARROW_COLUMNS * NARROW_PIECE];
    for (size_t p = 0; p < k; p += NARROW_PIECE) {
        size_t depth = cpr_min(NARROW_PIECE, k - p);
        transpose_elements(sizeof(real), b + p * ldb, ldb, turned, NARROW_PIECE, depth, n);
        multiply_by_dots(m, n, depth, a + p, lda, turned, NARROW_PIECE, c, ldc,
                         accumulate || p > 0);
    }
}

static void gemm_nn(size_t m, size_t n, size_t k, cpr_strided a, const void *b, size_t ldb, void *c,
                    size_t ldc, bool accumulate)
{
    if (m == 0 || n == 0 || (k == 0 && accumulate))
        return;
    if (k == 0)
        clear_matrix(m, n, c, ldc);
    else if (n <= NARROW_COLUMNS && n < m && k > SHORT_DEPTH && a.column_step == 1)
        gemm_nn_narrow(m, n, k, a.data, a.row_step, b, ldb, c, ldc, accumulate);
    else
        multiply_by_tiles(m, n, k, a, b, ldb, c, ldc, accumulate);
}

NOINLINE void gemm_nt_short(size_t m, size_t n, size_t k, const real *a, size_t lda, const real *b,
                            size_t ldb, real *c, size_t ldc)
{
    _Alignas(LINE_BYTES) real turned[SHORT_DEPTH * SHORT_PIECE];
    size_t piece = SHORT_DEPTH / k * SHORT_PIECE;
    for (size_t j = 0; j < n; j += piece) {
        size_t columns = cpr_min(piece, n - j);
        transpose_elements(sizeof(real), b + j * ldb, ldb, turned, piece, columns, k);
        multiply_by_tiles(m, columns, k, (cpr_strided){a, lda, 1}, turned, piece, c + j, ldc,
                          false);
    }
}

static void gemm_nt(size_t m, size_t n, size_t k, const void *a, size_t lda, const void *b,
                    size_t ldb, void *c, size_t ldc)
{
    if (m == 0 || n == 0)
        return;
    if (k == 0)
        clear_matrix(m, n, c, ldc);
    else if (k <= SHORT_DEPTH && k <= 4 * m && n >= LANES)
        gemm_nt_short(m, n, k, a, lda, b, ldb, c, ldc);
    else
        multiply_by_dots(m, n, k, a, lda, b, ldb, c, ldc, false);
}
