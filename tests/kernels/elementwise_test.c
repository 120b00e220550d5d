/* The kernels that touch each real once, against plain loops. */
#include <criterion/criterion.h>
#include <math.h>

#include "tests/kernels/arrays.h"

typedef void check_function(const cpr_kernels *table, cpr_precision precision, size_t n);

static void for_each_length(check_function *check)
{
    FOR_EACH_TABLE (table) {
        for (size_t n = 0; n <= 150; n += n < 36 ? 1 : 19) {
            check(table, CPR_SINGLE, n);
            release_arrays();
            check(table, CPR_DOUBLE, n);
            release_arrays();
        }
    }
}

static void expect_same(const cpr_kernels *table, size_t i, double got, double want)
{
    if (isnan(want) ? !isnan(got) : got != want || !signbit(got) != !signbit(want))
        cr_assert_fail("%s: element %zu is %g, not %g", table->name, i, got, want);
}

static void check_outer(const cpr_kernels *table, cpr_precision precision, size_t n)
{
    size_t m = draw_below(6);
    void *a = small_integers(precision, m), *b = small_integers(precision, n);
    void *out = small_integers(precision, m * n);
    table->real[precision].outer(a, m, b, n, out);
    for (size_t i = 0; i < m * n; i++)
        expect_same(table, i, real_at(precision, out, i),
                    real_at(precision, a, i / n) * real_at(precision, b, i % n));
}

Test(elementwise, outer)
{
    for_each_length(check_outer);
}

static void check_add_to_double(const cpr_kernels *table, cpr_precision precision, size_t n)
{
    void *in = small_integers(precision, n);
    double *before = random_normals(n), *sums = copy_of(before, n * sizeof *sums);
    table->real[precision].add_to_double(in, sums, n);
    for (size_t i = 0; i < n; i++)
        expect_same(table, i, sums[i], before[i] + real_at(precision, in, i));
}

Test(elementwise, add_to_double)
{
    for_each_length(check_add_to_double);
}

static double plain_squares(cpr_precision precision, const void *x, size_t first, size_t step,
                            size_t n)
{
    double sum = 0;
    for (size_t i = 0; i < n; i++)
        sum += pow(real_at(precision, x, first + i * step), 2);
    return sum;
}

static void check_squared_norms(const cpr_kernels *table, cpr_precision precision, size_t n)
{
    size_t m = draw_below(11);
    void *x = small_integers(precision, m * n);
    for (size_t i = 0; i < m * n; i++) /* too large to square as floats */
        set_real(precision, x, i, real_at(precision, x, i) * 0x1p100);
    double *rows = random_normals(m), *columns = random_normals(n);
    table->real[precision].squared_norms(x, m, n, rows, columns);
    for (size_t i = 0; i < m; i++)
        expect_same(table, i, rows[i], plain_squares(precision, x, i * n, 1, n));
    for (size_t j = 0; j < n; j++)
        expect_same(table, j, columns[j], plain_squares(precision, x, j, n, m));
}

Test(elementwise, squared_norms)
{
    for_each_length(check_squared_norms);
}

static void check_multiply_gathered(const cpr_kernels *table, cpr_precision precision, size_t n)
{
    (void)precision;
    enum { LENGTH = 37 };
    double *column = random_normals(LENGTH), *before = random_normals(n);
    double *z = copy_of(before, n * sizeof *z);
    uint32_t *index = random_bytes(n * sizeof *index);
    for (size_t i = 0; i < n; i++)
        index[i] %= LENGTH;
    table->multiply_gathered(z, column, index, n);
    for (size_t i = 0; i < n; i++)
        expect_same(table, i, z[i], before[i] * column[index[i]]);
}

Test(elementwise, multiply_gathered)
{
    for_each_length(check_multiply_gathered);
}

static double half_by_definition(uint16_t bits)
{
    int exponent = bits >> 10 & 31, fraction = bits & 1023;
    double magnitude = exponent == 0   ? ldexp(fraction, -24)
                       : exponent < 31 ? ldexp(1024 + fraction, exponent - 25)
                       : fraction == 0 ? INFINITY
                                       : NAN;
    return bits >> 15 ? -magnitude : magnitude;
}

/* Rounds once, straight from the element's own type. */
#define ROUNDED(type)                                                                              \
    (precision == CPR_SINGLE ? (double)(float)((const type *)in)[i] : (double)((const type *)in)[i])

static double plain_convert(cpr_precision precision, cpr_dtype dtype, const void *in, size_t i)
{
    switch (dtype) {
    case CPR_U8:
        return ROUNDED(uint8_t);
    case CPR_I8:
        return ROUNDED(int8_t);
    case CPR_U16:
        return ROUNDED(uint16_t);
    case CPR_I16:
        return ROUNDED(int16_t);
    case CPR_U32:
        return ROUNDED(uint32_t);
    case CPR_I32:
        return ROUNDED(int32_t);
    case CPR_U64:
        return ROUNDED(uint64_t);
    case CPR_I64:
        return ROUNDED(int64_t);
    case CPR_F16:
        return half_by_definition(((const uint16_t *)in)[i]);
    case CPR_F32:
        return ROUNDED(float);
    default:
        return ROUNDED(double);
    }
}

static void expect_converted(const cpr_kernels *table, cpr_precision precision, cpr_dtype dtype,
                             const void *in, size_t n)
{
    void *out = small_integers(precision, n);
    table->real[precision].convert(dtype, in, out, n);
    for (size_t i = 0; i < n; i++)
        expect_same(table, i, real_at(precision, out, i), plain_convert(precision, dtype, in, i));
}

static void check_convert(const cpr_kernels *table, cpr_precision precision, size_t n)
{
    for (cpr_dtype dtype = 0; dtype < CPR_N_DTYPES; dtype++)
        expect_converted(table, precision, dtype, random_bytes(n * cpr_dtype_bytes(dtype)), n);
}

Test(elementwise, convert_every_type)
{
    for_each_length(check_convert);
}

Test(elementwise, convert_every_half)
{
    enum { N_HALVES = 65536 };
    uint16_t *halves = random_bytes(N_HALVES * sizeof *halves);
    for (size_t i = 0; i < N_HALVES; i++)
        halves[i] = (uint16_t)i;
    FOR_EACH_TABLE (table) {
        expect_converted(table, CPR_SINGLE, CPR_F16, halves, N_HALVES);
        expect_converted(table, CPR_DOUBLE, CPR_F16, halves, N_HALVES);
    }
}
