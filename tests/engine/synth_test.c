#include <criterion/criterion.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "tests/support.h"

static cpr_synth_options options_for(const int64_t *shape, int rank, const char *dtype)
{
    cpr_synth_options options = CPR_INIT(cpr_synth_options);
    for (; options.order < CPR_MAX_ORDER && shape[options.order]; options.order++)
        options.shape[options.order] = shape[options.order];
    options.rank = rank;
    options.collinearity = 0.7;
    options.noise = 0.05;
    options.dtype = dtype;
    return options;
}

static size_t count_entries(const cpr_synth_options *options)
{
    size_t count = 1;
    for (int mode = 0; mode < options->order; mode++)
        count *= (size_t)options->shape[mode];
    return count;
}

static size_t count_bytes(const cpr_synth_options *options)
{
    return count_entries(options) * (options->dtype ? sizeof(float) : sizeof(double));
}

/* The caller frees the values, and closes the truth if it asks for one. */
static void *synthesize(cpr_session *session, cpr_synth_options options, cpr_model **truth)
{
    const char *path = test_path("x.raw");
    options.truth_path = truth ? test_path("truth.npz") : NULL;
    cr_assert_eq(cpr_synth(session, &options, path), CPR_OK, "%s", cpr_session_error(session));
    size_t bytes = count_bytes(&options);
    void *values = malloc(bytes + 1);
    FILE *file = fopen(path, "rb");
    cr_assert(values && file && fread(values, 1, bytes + 1, file) == bytes);
    cr_assert(fclose(file) == 0 && unlink(path) == 0);
    if (truth)
        cr_assert_eq(cpr_model_load(session, options.truth_path, truth), CPR_OK);
    return values;
}

static double noise_ratio(const cpr_synth_options *options, const void *values,
                          const cpr_model *truth)
{
    double noise = 0, signal = 0;
    for (size_t i = 0, count = count_entries(options); i < count; i++) {
        double planted = 0;
        for (int r = 0; r < options->rank; r++) {
            double term = cpr_model_weights(truth)[r];
            int64_t rest = (int64_t)i;
            for (int mode = options->order - 1; mode >= 0; mode--) {
                int64_t size = options->shape[mode];
                term *= cpr_model_factor(truth, mode)[r * size + rest % size];
                rest /= size;
            }
            planted += term;
        }
        double value = options->dtype ? ((const float *)values)[i] : ((const double *)values)[i];
        noise += (value - planted) * (value - planted);
        signal += planted * planted;
    }
    return sqrt(noise / signal);
}

Test(synth, is_the_truth_plus_exactly_the_noise_asked)
{
    const struct {
        int64_t shape[CPR_MAX_ORDER];
        int rank;
    } cases[] = {{{70, 60, 81}, 3},  {{9, 40001}, 2},
                 {{3, 20011, 2}, 3}, {{40001, 1}, 1},
                 {{1, 1, 1}, 2},     {{5, 7, 3, 11, 13, 6}, 4},
                 {{3, 900}, 300},    {{2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2}, 2}};
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++)
        for (int variant = 0; variant < 3; variant++) {
            cpr_session *session = test_session(0, 2);
            cpr_synth_options options =
                options_for(cases[i].shape, cases[i].rank, variant == 0 ? "f32" : NULL);
            options.noise = variant == 2 ? 0 : 0.05;
            cpr_model *truth;
            void *values = synthesize(session, options, &truth);
            cr_assert_float_eq(noise_ratio(&options, values, truth), options.noise,
                               options.dtype ? 1e-6 : 1e-12, "case %zu, %d", i, variant);
            free(values);
            cpr_model_close(truth);
            cpr_session_close(session);
            cr_assert_eq(unlink(test_path("truth.npz")), 0);
        }
}

static void count_note(cpr_level level, const char *text, void *user)
{
    *(int *)user += level == CPR_NOTE && strstr(text, "mode 2") != NULL;
}

Test(synth, plants_the_weights_and_cosines_asked)
{
    enum { RANK = 6 };
    int n_notes = 0;
    cpr_settings settings = {.size = sizeof settings, .on_message = count_note, .user = &n_notes};
    cpr_session *session;
    cr_assert_eq(cpr_session_open(&settings, &session), CPR_OK);
    cpr_synth_options options = options_for((int64_t[CPR_MAX_ORDER]){700, RANK, 3, 20}, RANK, NULL);
    cpr_model *truth;
    free(synthesize(session, options, &truth));
    cr_assert_eq(n_notes, 1);
    cr_assert(cpr_model_weights(truth)[0] <= 0.8 && cpr_model_weights(truth)[RANK - 1] >= 0.2);
    for (int mode = 0; mode < options.order; mode++) {
        const double *factor = cpr_model_factor(truth, mode);
        int64_t size = options.shape[mode];
        double sum = 0;
        for (int r = 0; r < RANK; r++)
            for (int s = 0; s < r; s++) {
                double cosine = 0;
                for (int64_t i = 0; i < size; i++)
                    cosine += factor[r * size + i] * factor[s * size + i];
                cr_assert(size < RANK || fabs(cosine - 0.7) < 1e-13);
                sum += cosine;
            }
        cr_assert_float_eq(2 * sum / (RANK * (RANK - 1)), 0.7, 1e-9);
    }
    cpr_model_close(truth);
    cpr_session_close(session);
}

/* Takes the budget that the refusal of a tiny one names. */
static size_t least_budget(const cpr_synth_options *options, int threads)
{
    cpr_session *session = test_session(CPR_MIB, threads);
    cr_assert_eq(cpr_synth(session, options, test_path("x.raw")), CPR_ENOMEM);
    const char *advice = strstr(cpr_session_error(session), "--memory ");
    cr_assert_not_null(advice);
    size_t bytes = strtoul(advice + strlen("--memory "), NULL, 10) * CPR_MIB;
    cpr_session_close(session);
    return bytes;
}

Test(synth, only_the_seed_changes_the_bytes)
{
    cpr_synth_options options = options_for((int64_t[CPR_MAX_ORDER]){5, 7, 50000}, 5, "f32");
    cpr_session *sessions[] = {test_session(0, 1), test_session(0, 5),
                               test_session(least_budget(&options, 3), 3), test_session(0, 1)};
    void *first = synthesize(sessions[0], options, NULL);
    for (int i = 1; i < 4; i++) {
        options.seed = i == 3;
        void *values = synthesize(sessions[i], options, NULL);
        cr_assert_eq(memcmp(first, values, count_bytes(&options)) != 0, i == 3);
        free(values);
        cpr_session_close(sessions[i]);
    }
    free(first);
    cpr_session_close(sessions[0]);
}

static bool cancel(const cpr_progress *progress, void *user)
{
    (void)progress, (void)user;
    return false;
}

static bool exists(const char *name)
{
    return access(test_path(name), F_OK) == 0;
}

Test(synth, leaves_nothing_when_refused_or_cancelled)
{
    cpr_settings settings = {.size = sizeof settings, .on_progress = cancel};
    cpr_session *session;
    cr_assert_eq(cpr_session_open(&settings, &session), CPR_OK);
    cpr_synth_options good = options_for((int64_t[CPR_MAX_ORDER]){20, 20, 20}, 2, NULL);
    good.truth_path = test_path("truth.npz");
    const char *path = test_path("x.npy");

    cpr_synth_options bad[] = {good, good, good, good, good, good, good};
    bad[0].order = 1;
    bad[1].shape[1] = -1;
    bad[2].rank = 0;
    bad[3].collinearity = 1;
    bad[4].noise = NAN;
    bad[5].dtype = "u8";
    bad[6].truth_path = path;
    for (size_t i = 0; i < sizeof bad / sizeof *bad; i++)
        cr_assert_eq(cpr_synth(session, &bad[i], path), CPR_EUSAGE, "case %zu", i);
    cr_assert_eq(cpr_synth(session, &good, path), CPR_ECANCELLED);
    cr_assert_not(exists("truth.npz") || exists("truth.npz.partial"));

    /* Refused before the first step, which would have cancelled it. */
    FILE *in_the_way = fopen(good.truth_path, "w");
    cr_assert(in_the_way && fclose(in_the_way) == 0);
    cr_assert_eq(cpr_synth(session, &good, path), CPR_EEXIST);
    cr_assert_not(exists("x.npy") || exists("x.npy.partial"));
    cpr_session_close(session);
}
