/* The normal equations. The factor L is the lower triangle of a row-major matrix, which LAPACK
 * sees as the upper triangle of a column-major one. */
#include <lapack.h>
#include <math.h>

#include "kernels/blas.h"
#include "kernels/linalg.h"

/* Below these sizes a call to the libraries costs more than it saves. */
enum { LAPACK_ROWS = 32, BLAS_SOLVE_ROWS = 640 };

/* By columns, so that the sums within one are independent and overlap in the processor. */
static bool factor_directly(size_t m, double *matrix)
{
    for (size_t j = 0; j < m; j++) {
        double *pivot_row = matrix + j * m;
        for (size_t i = j; i < m; i++) {
            double *row = matrix + i * m, rest = row[j];
            for (size_t p = 0; p < j; p++)
                rest -= row[p] * pivot_row[p];
            row[j] = rest;
        }
        if (!(pivot_row[j] > 0))
            return false;
        pivot_row[j] = sqrt(pivot_row[j]);
        double reciprocal = 1 / pivot_row[j];
        for (size_t i = j + 1; i < m; i++)
            matrix[i * m + j] *= reciprocal;
    }
    return true;
}

static bool factor_by_lapack(size_t m, double *matrix)
{
    lapack_int order = (lapack_int)m, info;
    cpr_blas_begin();
    LAPACK_dpotrf("U", &order, matrix, &order, &info);
    cpr_blas_end();
    return info == 0;
}

double cpr_cholesky(size_t m, double *matrix)
{
    if (!(m < LAPACK_ROWS ? factor_directly(m, matrix) : factor_by_lapack(m, matrix)))
        return 0;
    double smallest = INFINITY;
    for (size_t i = 0; i < m; i++) {
        double pivot = matrix[i * m + i];
        if (!isfinite(pivot)) /* OpenBLAS reports success on NaN */
            return 0;
        if (pivot < smallest)
            smallest = pivot;
    }
    return smallest * smallest;
}

void cpr_cholesky_solve(size_t m, const double *factor, size_t n, double *b, size_t ldb)
{
    if (!CPR_BLAS_IS_OPTIMIZED || m < BLAS_SOLVE_ROWS || n == 0 || !cpr_blas_takes_rows(n, ldb)) {
        cpr_kernels_get()->substitute(m, factor, n, b, ldb);
        return;
    }
    cpr_blas_begin();
    cblas_dtrsm(CblasRowMajor, CblasLeft, CblasLower, CblasNoTrans, CblasNonUnit, (int)m, (int)n, 1,
                factor, (int)m, b, (int)ldb);
    cblas_dtrsm(CblasRowMajor, CblasLeft, CblasLower, CblasTrans, CblasNonUnit, (int)m, (int)n, 1,
                factor, (int)m, b, (int)ldb);
    cpr_blas_end();
}
