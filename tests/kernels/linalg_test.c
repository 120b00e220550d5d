/* The factorizations, checked by multiplying back. */
#include <criterion/criterion.h>
#include <math.h>

#include "kernels/linalg.h"
#include "tests/kernels/arrays.h"

extern int openblas_get_num_threads(void) __attribute__((weak, visibility("default")));
extern void openblas_set_num_threads(int n) __attribute__((weak, visibility("default")));

static const size_t orders[] = {1, 2, 3, 4, 5, 7, 10, 20, 31, 32, 65, 101};

static double dot(const double *a, const double *b, size_t b_step, size_t n)
{
    double sum = 0;
    for (size_t i = 0; i < n; i++)
        sum += a[i] * b[i * b_step];
    return sum;
}

static void expect_near(const char *what, size_t m, double got, double want)
{
    if (!(fabs(got - want) <= 1e-10 * (1 + fabs(want))))
        cr_assert_fail("%s, order %zu: %.17g, not %.17g", what, m, got, want);
}

static double *random_gram(size_t m, size_t rank)
{
    double *gram = random_normals(m * m);
    cpr_gram(m, rank, random_normals(m * rank), rank, gram);
    return gram;
}

static void expect_orthonormal(size_t m, size_t n, const double *a)
{
    for (size_t i = 0; i < m; i++)
        for (size_t j = 0; j <= i; j++)
            expect_near("inner product", m, dot(a + i * n, a + j * n, 1, n), i == j);
}

static void expect_solution(const char *name, size_t m, const double *matrix, size_t n,
                            const double *x, const double *b, size_t ldb)
{
    for (size_t at = 0; at < span_of(m, n, ldb); at++) {
        size_t i = at / ldb, j = at % ldb;
        expect_near(name, m, j < n ? dot(matrix + i * m, x + j, ldb, m) : x[at], b[at]);
    }
}

static void check_solve(size_t m, size_t n)
{
    size_t ldb = n + draw_below(3), span = span_of(m, n, ldb);
    double *matrix = random_gram(m, 2 * m + 3), *b = random_normals(span);
    double *factor = copy_of(matrix, m * m * sizeof *factor), *x = copy_of(b, span * sizeof *x);
    cr_assert(cpr_cholesky(m, factor) > 0);
    cpr_cholesky_solve(m, factor, n, x, ldb);
    expect_solution("cpr_cholesky_solve", m, matrix, n, x, b, ldb);
    FOR_EACH_TABLE (table) {
        x = copy_of(b, span * sizeof *x);
        table->substitute(m, factor, n, x, ldb);
        expect_solution(table->name, m, matrix, n, x, b, ldb);
    }
    release_arrays();
}

Test(linalg, cholesky_solves)
{
    for (size_t i = 0; i < COUNT_OF(orders); i++) {
        check_solve(orders[i], draw_below(9));
        check_solve(orders[i], 32 + draw_below(50));
    }
    check_solve(641, 3); /* large enough for CBLAS */
}

static double smallest_pivot_with_diagonal_entry(size_t m, double entry)
{
    double *matrix = random_normals(m * m);
    for (size_t i = 0; i < m * m; i++)
        matrix[i] = i % (m + 1) == 0 ? 9 : 0;
    matrix[m / 2 * (m + 1)] = entry;
    double pivot = cpr_cholesky(m, matrix);
    release_arrays();
    return pivot;
}

Test(linalg, cholesky_reports_its_smallest_pivot_or_failure)
{
    const double bad_entries[] = {0, -1, NAN, INFINITY};
    for (size_t i = 0; i < COUNT_OF(orders); i++) {
        cr_assert(smallest_pivot_with_diagonal_entry(orders[i], 0.25) == 0.25);
        for (size_t bad = 0; bad < COUNT_OF(bad_entries); bad++)
            cr_assert(smallest_pivot_with_diagonal_entry(orders[i], bad_entries[bad]) == 0);
    }
}

static void check_eigenvectors(size_t m, size_t rank, size_t count)
{
    double *matrix = random_gram(m, rank), *values = random_normals(count);
    double *vectors = random_normals(count * m), *work = random_normals(cpr_linalg_work(m));
    cr_assert(cpr_leading_eigenvectors(m, copy_of(matrix, m * m * sizeof *matrix), count, values,
                                       vectors, work));
    expect_orthonormal(count, m, vectors);
    double trace = 0, total = 0;
    for (size_t e = 0; e < count; e++) {
        if (e > 0 && values[e] > values[e - 1])
            cr_assert_fail("order %zu: the values do not descend", m);
        total += values[e];
        for (size_t i = 0; i < m; i++)
            expect_near("eigenvector", m, dot(matrix + i * m, vectors + e * m, 1, m),
                        values[e] * vectors[e * m + i]);
    }
    for (size_t i = 0; i < m; i++)
        trace += matrix[i * m + i];
    expect_near("sum of the leading values", m, total, trace);
    release_arrays();
}

Test(linalg, leading_eigenvectors_hold_all_of_a_low_rank_matrix)
{
    for (size_t i = 0; i < COUNT_OF(orders); i++) {
        size_t m = orders[i];
        check_eigenvectors(m, m, m);
        check_eigenvectors(m, m / 3, m / 2);
        check_eigenvectors(m, 0, (m + 1) / 2);
    }
}

Test(linalg, eigenvectors_refuse_nan)
{
    double matrix[] = {1, NAN, NAN, 1}, value, vector[2];
    cr_assert_not(
        cpr_leading_eigenvectors(2, matrix, 1, &value, vector, random_normals(cpr_linalg_work(2))));
}

Test(linalg, orthonormal_rows_keep_their_spans_even_when_dependent)
{
    for (size_t o = 0; o < COUNT_OF(orders); o++) {
        size_t m = orders[o], n = m + draw_below(9);
        double *a = random_normals(m * n);
        for (size_t j = 0; m > 3 && j < n; j++) {
            a[n + j] = 2 * a[j];
            a[2 * n + j] = 0;
        }
        double *basis = copy_of(a, m * n * sizeof *a);
        cpr_orthonormalize_rows(m, n, basis, random_normals(cpr_linalg_work(m)));
        expect_orthonormal(m, n, basis);
        for (size_t i = 0; i < m; i++) {
            double within_span = 0;
            for (size_t j = 0; j <= i; j++)
                within_span += pow(dot(a + i * n, basis + j * n, 1, n), 2);
            expect_near("projection", m, within_span, dot(a + i * n, a + i * n, 1, n));
        }
        release_arrays();
    }
}

Test(linalg, the_outermost_end_restores_the_blas_threads)
{
    cpr_blas_begin();
    cpr_blas_end();
    if (!openblas_set_num_threads)
        return;
    openblas_set_num_threads(2);
    int before = openblas_get_num_threads();
    cpr_blas_begin();
    cpr_blas_begin();
    cpr_blas_end();
    cr_assert(openblas_get_num_threads() == 1);
    cpr_blas_end();
    cr_assert(openblas_get_num_threads() == before);
}
