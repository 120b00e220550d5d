#include <criterion/criterion.h>
#include <math.h>
#include <string.h>

#include "tests/support.h"

static cpr_session *session;

static void open_session(void)
{
    session = test_session(0, 1);
}

static void close_session(void)
{
    cpr_session_close(session);
}

TestSuite(score, .init = open_session, .fini = close_session);

/* A 2x2x1 model in which component r points along angles[r] in both of the first modes. */
static cpr_model *model_at_angles(int rank, const double *angles, const double *weights)
{
    double plane[8], line[4];
    for (int r = 0; r < rank; r++) {
        plane[2 * r] = 3 * cos(angles[r]);
        plane[2 * r + 1] = 3 * sin(angles[r]);
        line[r] = 1;
    }
    cpr_model *model;
    cr_assert_eq(cpr_model_create(session, 3, (int64_t[]){2, 2, 1}, rank, weights,
                                  (const double *[]){plane, plane, line}, &model),
                 CPR_OK);
    return model;
}

static double score_and_close(cpr_model *truth, cpr_model *model)
{
    double score;
    cr_assert_eq(cpr_score(truth, model, &score), CPR_OK);
    cpr_model_close(truth);
    cpr_model_close(model);
    return score;
}

Test(score, ignores_order_scale_and_sign)
{
    double score = score_and_close(model_at_angles(3, (double[]){0.1, 1, 2}, NULL),
                                   model_at_angles(3, (double[]){2, 0.1, 1}, (double[]){-5, 1, 9}));
    cr_assert(score <= 1 && score > 1 - 1e-14);
}

/* The closest pair, 0.5 and 0.3, is not in the best matching. */
Test(score, matches_optimally)
{
    double score = score_and_close(model_at_angles(2, (double[]){0.5, 0}, NULL),
                                   model_at_angles(2, (double[]){0.3, 0.9}, NULL));
    cr_assert_float_eq(score, (pow(cos(0.4), 2) + pow(cos(0.3), 2)) / 2, 1e-14);
}

Test(score, is_a_mean_over_the_true_components)
{
    const double angles[] = {0.2, 1.1, 2.3};
    cr_assert_float_eq(
        score_and_close(model_at_angles(2, angles + 1, NULL), model_at_angles(3, angles, NULL)), 1,
        1e-14);
    cr_assert_float_eq(
        score_and_close(model_at_angles(3, angles, NULL), model_at_angles(2, angles + 1, NULL)),
        2.0 / 3, 1e-14);
}

Test(score, gives_both_shapes_when_they_differ)
{
    const double ones[] = {1, 1};
    cpr_model *truth = model_at_angles(1, ones, NULL), *model;
    cr_assert_eq(cpr_model_create(session, 3, (int64_t[]){2, 1, 2}, 1, NULL,
                                  (const double *[]){ones, ones, ones}, &model),
                 CPR_OK);
    double score = -1;
    cr_assert(cpr_score(truth, model, &score) == CPR_EINPUT && score == -1);
    const char *error = cpr_session_error(session);
    cr_assert(strstr(error, "2x2x1") && strstr(error, "2x1x2"));
    cpr_model_close(truth);
    cpr_model_close(model);
}
