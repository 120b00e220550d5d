/* Each transform against its dense matrix, built from the definition. */
#include <criterion/criterion.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "engine/mixing/mixer.h"
#include "kernels/random.h"
#include "tests/support.h"

enum { LONGEST = 300 };

/* Entry (row, column) of the transform of length n, without the signs. */
static double complex entry_of(cpr_mixing_kind kind, size_t n, size_t row, size_t column)
{
    double angle = M_PI * (double)row / (double)n, root = sqrt((double)n);
    if (kind == CPR_MIX_WHT)
        return (__builtin_parityll(row & column) ? -1 : 1) / root;
    if (kind == CPR_MIX_DCT)
        return cos(angle * ((double)column + 0.5)) * (row ? M_SQRT2 : 1) / root;
    return cexp(-2 * I * angle * (double)column) / root;
}

static void mix_densely(const cpr_mixer *mixer, double complex *x)
{
    size_t n = mixer->power;
    for (size_t step = 0; step < (n < mixer->length ? 2U : 1U); step++) {
        double complex *part = x + step * (mixer->length - n), out[LONGEST] = {0};
        for (size_t row = 0; row < n; row++)
            for (size_t column = 0; column < n; column++)
                out[row] += entry_of(mixer->kind, n, row, column) *
                            copysign(1, mixer->signs[step * n + column]) * part[column];
        memcpy(part, out, n * sizeof *out);
    }
}

static double complex get(cpr_dtype dtype, const void *values, size_t i)
{
    return dtype == CPR_C64   ? ((const float complex *)values)[i]
           : dtype == CPR_F32 ? ((const float *)values)[i]
                              : ((const double *)values)[i];
}

static double fill(cpr_dtype dtype, void *values, size_t count)
{
    for (size_t i = 0; i < count << (dtype == CPR_C64); i++)
        if (dtype == CPR_F64)
            ((double *)values)[i] = cpr_random_unit(count, i) - 0.5;
        else
            ((float *)values)[i] = (float)(cpr_random_unit(count, i) - 0.5);
    double squared_norm = 0;
    for (size_t i = 0; i < count; i++)
        squared_norm += pow(cabs(get(dtype, values, i)), 2);
    return squared_norm;
}

static void check_job(cpr_mixing_job job, double tolerance)
{
    size_t length = job.mixer->length, count = job.outer * length * job.inner;
    void *before = calloc(count, sizeof(double));
    job.values = calloc(count, sizeof(double));
    cr_assert(before && job.values);
    double squared_norm = fill(job.dtype, before, count), squared_norm_after = 0, worst = 0;
    memcpy(job.values, before, count * sizeof(double));
    cpr_mix_all(&job, NULL);

    double complex fiber[LONGEST];
    size_t start = (job.outer - 1) * length * job.inner + length % job.inner;
    for (size_t i = 0; i < length; i++)
        fiber[i] = get(job.dtype, before, start + i * job.inner);
    mix_densely(job.mixer, fiber);
    for (size_t i = 0; i < length; i++)
        worst =
            test_worse(worst, cabs(fiber[i] - get(job.dtype, job.values, start + i * job.inner)));
    cr_assert(worst < tolerance, "length %zu is off by %g", length, worst);

    for (size_t i = 0; i < count; i++)
        squared_norm_after += pow(cabs(get(job.dtype, job.values, i)), 2);
    cr_assert(fabs(squared_norm_after / squared_norm - 1) < tolerance,
              "length %zu changes the norm", length);

    job.inverse = true;
    cpr_mix_all(&job, NULL);
    for (size_t i = 0; i < count; i++)
        worst = test_worse(worst, cabs(get(job.dtype, before, i) - get(job.dtype, job.values, i)));
    cr_assert(worst < tolerance, "length %zu comes back off by %g", length, worst);
    free(before);
    free(job.values);
}

static void check_all_lengths(cpr_mixing_kind kind, cpr_dtype dtype, double tolerance)
{
    static const size_t inners[] = {1, 3, 16, 37, 1};
    cpr_session *session = test_session(0, 1);
    for (size_t length = 1; length <= LONGEST; length++) {
        cpr_mixer mixer;
        cpr_arena arena = {0};
        cpr_mixer_carve(&mixer, &arena, kind, length);
        cr_assert(cpr_arena_open(&session->context, &arena));
        cpr_mixer_carve(&mixer, &arena, kind, length);
        char *scratch = cpr_alloc(&session->context, cpr_mixer_scratch_bytes(&mixer), 1);
        cpr_mixer_init(&mixer, length, scratch);
        size_t inner = inners[length % 5], outer = inner < 16 ? 1 + length % 41 : 2;
        check_job((cpr_mixing_job){.mixer = &mixer,
                                   .dtype = dtype,
                                   .outer = outer,
                                   .inner = inner,
                                   .scratch = scratch},
                  tolerance);
        cpr_free(scratch);
        cpr_free(arena.base);
    }
    cpr_session_close(session);
}

Test(mixer, wht_in_double)
{
    check_all_lengths(CPR_MIX_WHT, CPR_F64, 1e-13);
}

Test(mixer, wht_in_single)
{
    check_all_lengths(CPR_MIX_WHT, CPR_F32, 2e-6);
}

Test(mixer, dct)
{
    check_all_lengths(CPR_MIX_DCT, CPR_F32, 2e-6);
}

Test(mixer, dct_of_doubles)
{
    check_all_lengths(CPR_MIX_DCT, CPR_F64, 2e-6);
}

Test(mixer, fft)
{
    check_all_lengths(CPR_MIX_FFT, CPR_C64, 2e-6);
}
