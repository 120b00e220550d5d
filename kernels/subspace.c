/* Orthonormal bases, by LAPACK. Our rows are its columns, so nothing needs transposing. */
#include <assert.h>
#include <lapack.h>
#include <math.h>

#include "kernels/linalg.h"

/* Workspace for each row, in doubles. An integer is given the room of a double. */
enum {
    SCRATCH_PER_ROW = 70, /* lets LAPACK work in blocks of up to 64 */
    INTEGERS_PER_ROW = 10,
    SUPPORTS_PER_ROW = 2
};

size_t cpr_linalg_work(size_t m)
{
    return m * (1 + SCRATCH_PER_ROW + INTEGERS_PER_ROW + SUPPORTS_PER_ROW);
}

static bool all_finite(const double *values, size_t n)
{
    for (size_t i = 0; i < n; i++)
        if (!isfinite(values[i]))
            return false;
    return true;
}

static void reverse_rows(size_t m, size_t n, double *a)
{
    for (size_t i = 0; i < m / 2; i++) {
        double *top = a + i * n, *bottom = a + (m - 1 - i) * n;
        for (size_t j = 0; j < n; j++) {
            double value = top[j];
            top[j] = bottom[j];
            bottom[j] = value;
        }
    }
}

bool cpr_leading_eigenvectors(size_t m, double *matrix, size_t count, double *values,
                              double *vectors, double *work)
{
    assert(count <= m);
    if (count == 0)
        return true;
    if (!all_finite(matrix, m * m)) /* LAPACK's iterations need not end otherwise */
        return false;

    double *ascending = work, *scratch = work + m;
    lapack_int *integers = (lapack_int *)(scratch + SCRATCH_PER_ROW * m);
    lapack_int *supports = integers + INTEGERS_PER_ROW * m;
    lapack_int order = (lapack_int)m, first = (lapack_int)(m - count + 1), n_found, info;
    lapack_int n_scratch = SCRATCH_PER_ROW * order, n_integers = INTEGERS_PER_ROW * order;
    double no_bound = 0, default_tolerance = 0;

    cpr_blas_begin();
    LAPACK_dsyevr("V", "I", "L", &order, matrix, &order, &no_bound, &no_bound, &first, &order,
                  &default_tolerance, &n_found, ascending, vectors, &order, supports, scratch,
                  &n_scratch, integers, &n_integers, &info);
    cpr_blas_end();
    if (info != 0 || (size_t)n_found != count)
        return false;

    for (size_t i = 0; i < count; i++)
        values[i] = ascending[count - 1 - i];
    reverse_rows(count, m, vectors);
    return true;
}

bool cpr_singular_vectors(size_t m, size_t n, double *a, double *values, double *left,
                          double *right, double *work)
{
    assert(m <= n);
    if (!all_finite(a, m * n))
        return false;
    lapack_int length = (lapack_int)n, count = (lapack_int)m, info;
    lapack_int n_scratch = SCRATCH_PER_ROW * length;

    cpr_blas_begin();
    LAPACK_dgesvd("S", "S", &length, &count, a, &length, values, right, &length, left, &count, work,
                  &n_scratch, &info);
    cpr_blas_end();

    for (size_t i = 0; i < m; i++)
        for (size_t j = 0; j < i; j++) {
            double value = left[i * m + j];
            left[i * m + j] = left[j * m + i];
            left[j * m + i] = value;
        }
    return info == 0;
}

/* Householder reflections, unlike Gram-Schmidt, give a full basis from dependent rows too. */
void cpr_orthonormalize_rows(size_t m, size_t n, double *a, double *work)
{
    assert(m <= n);
    if (m == 0)
        return;
    double *reflector_scales = work, *scratch = work + m;
    lapack_int length = (lapack_int)n, count = (lapack_int)m, info;
    lapack_int n_scratch = SCRATCH_PER_ROW * count;

    cpr_blas_begin();
    LAPACK_dgeqrf(&length, &count, a, &length, reflector_scales, scratch, &n_scratch, &info);
    LAPACK_dorgqr(&length, &count, &count, a, &length, reflector_scales, scratch, &n_scratch,
                  &info);
    cpr_blas_end();
}
