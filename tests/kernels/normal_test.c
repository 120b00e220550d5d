#include <criterion/criterion.h>
#include <math.h>

#include "kernels/normal.h"

enum { BATCH = 4096 };

Test(normal, a_value_depends_on_its_key_and_position_alone)
{
    const uint64_t first = UINT64_C(1) << 40;
    double whole[BATCH], alone, other_key;
    cpr_normal_fill(7, first, BATCH, whole);
    for (size_t i = 0; i < BATCH; i++) {
        cpr_normal_fill(7, first + i, 1, &alone);
        cpr_normal_fill(8, first + i, 1, &other_key);
        cr_assert(alone == whole[i] && other_key != whole[i]);
    }
}

static double share_below(double x)
{
    return erfc(-x / M_SQRT2) / 2;
}

Test(normal, follows_the_normal_law_into_the_tails)
{
    enum { N_BINS = 96, N_BATCHES = 8192 };
    const double n = (double)BATCH * N_BATCHES, edge = 4.8, step = 2 * edge / N_BINS;
    double counts[N_BINS] = {0}, values[BATCH], squares = 0, neighbours = 0;
    for (uint64_t batch = 0; batch < N_BATCHES; batch++) {
        cpr_normal_fill(1, batch * BATCH, BATCH, values);
        for (size_t i = 0; i < BATCH; i++) {
            if (fabs(values[i]) < edge)
                counts[(int)((values[i] + edge) / step)]++;
            squares += values[i] * values[i];
            neighbours += values[i] * values[(i + 1) % BATCH];
        }
    }
    double chi_square = 0;
    for (int bin = 0; bin < N_BINS; bin++) {
        double low = bin * step - edge, expected = n * (share_below(low + step) - share_below(low));
        chi_square += (counts[bin] - expected) * (counts[bin] - expected) / expected;
    }
    /* Each bound is four standard deviations. */
    cr_assert_lt(chi_square, N_BINS + 4 * sqrt(2 * N_BINS), "%g", chi_square);
    cr_assert_float_eq(squares / n, 1, 4 * sqrt(2 / n));
    cr_assert_float_eq(neighbours / n, 0, 4 / sqrt(n));
}
