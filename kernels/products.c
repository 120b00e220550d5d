/* Matrix products, by our kernels or by CBLAS.
 *
 * CBLAS first copies its operands into packed blocks, which pays only when each is reused often.
 * The choice depends on the sizes and the build alone, so that runs repeat exactly. */
#include "kernels/blas.h"
#include "kernels/linalg.h"
#include "kernels/sizes.h"

/* OpenBLAS measured faster from these values of m, provided that n and k are not small. */
#ifdef CPRAND_X86_KERNELS
enum { BLAS_GEMM_ROWS = 128, BLAS_DOT_ROWS = 48, BLAS_GRAM_ROWS = 256 };
#else
enum { BLAS_GEMM_ROWS = 16, BLAS_DOT_ROWS = 16, BLAS_GRAM_ROWS = 64 };
#endif
enum { BLAS_OTHER_SIZES = 64 };

/* A Gram matrix is made in bands that stop at the diagonal. */
enum { GRAM_BAND_ROWS = 12 };

static bool blas_is_faster(size_t m, size_t least_m, size_t n, size_t k)
{
    return CPR_BLAS_IS_OPTIMIZED && m >= least_m && cpr_min(n, k) >= BLAS_OTHER_SIZES;
}

static void blas_gemm(cpr_precision precision, bool turn_a, bool turn_b, size_t m, size_t n,
                      size_t k, const void *a, size_t lda, const void *b, size_t ldb, void *c,
                      size_t ldc, bool accumulate)
{
    enum CBLAS_TRANSPOSE a_form = turn_a ? CblasTrans : CblasNoTrans;
    enum CBLAS_TRANSPOSE b_form = turn_b ? CblasTrans : CblasNoTrans;
    cpr_blas_begin();
    if (precision == CPR_SINGLE)
        cblas_sgemm(CblasRowMajor, a_form, b_form, (int)m, (int)n, (int)k, 1, a, (int)lda, b,
                    (int)ldb, accumulate ? 1 : 0, c, (int)ldc);
    else
        cblas_dgemm(CblasRowMajor, a_form, b_form, (int)m, (int)n, (int)k, 1, a, (int)lda, b,
                    (int)ldb, accumulate ? 1 : 0, c, (int)ldc);
    cpr_blas_end();
}

void cpr_gemm_nn(cpr_precision precision, size_t m, size_t n, size_t k, cpr_strided a,
                 const void *b, size_t ldb, void *c, size_t ldc, bool accumulate)
{
    bool by_rows = a.column_step == 1 && cpr_blas_takes_rows(k, a.row_step);
    bool by_columns = a.row_step == 1 && cpr_blas_takes_rows(m, a.column_step);
    if (blas_is_faster(m, BLAS_GEMM_ROWS, n, k) && (by_rows || by_columns) &&
        cpr_blas_takes_rows(n, ldb) && cpr_blas_takes_rows(n, ldc))
        blas_gemm(precision, !by_rows, false, m, n, k, a.data, by_rows ? a.row_step : a.column_step,
                  b, ldb, c, ldc, accumulate);
    else
        cpr_real(precision)->gemm_nn(m, n, k, a, b, ldb, c, ldc, accumulate);
}

void cpr_gemm_nt(cpr_precision precision, size_t m, size_t n, size_t k, const void *a, size_t lda,
                 const void *b, size_t ldb, void *c, size_t ldc)
{
    if (blas_is_faster(m, BLAS_DOT_ROWS, n, k) && cpr_blas_takes_rows(k, lda) &&
        cpr_blas_takes_rows(k, ldb) && cpr_blas_takes_rows(n, ldc))
        blas_gemm(precision, false, true, m, n, k, a, lda, b, ldb, c, ldc, false);
    else
        cpr_real(precision)->gemm_nt(m, n, k, a, lda, b, ldb, c, ldc);
}

static void lower_gram(size_t m, size_t n, const double *a, size_t lda, double *gram)
{
    if (blas_is_faster(m, BLAS_GRAM_ROWS, m, n) && cpr_blas_takes_rows(n, lda)) {
        cpr_blas_begin();
        cblas_dsyrk(CblasRowMajor, CblasLower, CblasNoTrans, (int)m, (int)n, 1, a, (int)lda, 0,
                    gram, (int)m);
        cpr_blas_end();
        return;
    }
    for (size_t first = 0; first < m; first += GRAM_BAND_ROWS) {
        size_t rows = cpr_min(GRAM_BAND_ROWS, m - first);
        cpr_real(CPR_DOUBLE)
            ->gemm_nt(rows, first + rows, n, a + first * lda, lda, a, lda, gram + first * m, m);
    }
}

void cpr_gram(size_t m, size_t n, const double *a, size_t lda, double *gram)
{
    lower_gram(m, n, a, lda, gram);
    for (size_t i = 1; i < m; i++)
        for (size_t j = 0; j < i; j++)
            gram[j * m + i] = gram[i * m + j];
}
