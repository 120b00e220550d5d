#include "engine/rank_choice.h"

#include <math.h>

/* An elbow: a component that explains this many times as much as any later one. */
static const double ELBOW_RATIO = 10;
static const double LEAST_AGREEMENT = 0.9, LEAST_CORE_CONSISTENCY = 50;
/* Of the tensor's energy; a smaller gain is within the accuracy of the fits. */
static const double LEAST_GAIN = 1e-9;

static double residual_of(const cpr_fit_report *row)
{
    return pow(1 - row->fit, 2);
}

/* The share of the tensor's energy that the row's last component explains. */
static double gain_of(const cpr_fit_report *rows, size_t i)
{
    if (i == 0)
        return (1 - residual_of(rows)) / rows->rank;
    double before = INFINITY;
    for (size_t j = 0; j < i; j++)
        before = fmin(before, residual_of(&rows[j]));
    return before - residual_of(&rows[i]);
}

/* More than fitting noise would gain, and not at the cost of the held-out entries. */
static bool is_real(const cpr_fit_report *rows, size_t i, double noise_share)
{
    return gain_of(rows, i) > fmax(2 * noise_share, 1e-3) * residual_of(&rows[i]) + LEAST_GAIN &&
           (i == 0 || !(rows[i].held_out_error > 1.02 * rows[i - 1].held_out_error));
}

/* What was not measured does not count against a model. */
static bool is_sound(const cpr_fit_report *row)
{
    return !row->is_degenerate && !(row->agreement < LEAST_AGREEMENT) &&
           !(row->core_consistency < LEAST_CORE_CONSISTENCY);
}

static bool is_elbow(const cpr_fit_report *rows, size_t count, size_t i, double noise_share)
{
    double later = 0;
    bool is_last_real = true;
    for (size_t j = i + 1; j < count; j++) {
        later = fmax(later, gain_of(rows, j));
        is_last_real &= !is_real(rows, j, noise_share);
    }
    /* Uncentred data always has a large first component, so that drop says little. */
    return is_real(rows, i, noise_share) && !rows[i].is_degenerate &&
           (is_last_real || (i > 0 && gain_of(rows, i) >= ELBOW_RATIO * later));
}

size_t cpr_suggest_rank(const cpr_fit_report *rows, size_t count, double noise_share,
                        cpr_text *reason)
{
    *reason = (cpr_text){""};
    for (size_t i = count - 1; i-- > 0;) {
        /* Components that are still real at the top of the range outweigh an earlier elbow. */
        if (is_elbow(rows, count, i, noise_share) &&
            !(is_real(rows, count - 1, noise_share) && is_sound(&rows[count - 1]) &&
              gain_of(rows, count - 1) > 0.25 * residual_of(&rows[count - 1]))) {
            cpr_text_append(reason,
                            "the fit reaches %.4f there, and no further component adds nearly as "
                            "much (rank %d: %.4f)",
                            rows[i].fit, rows[i + 1].rank, rows[i + 1].fit);
            if (i == 0 && rows->rank > 1)
                cpr_text_append(reason, "; it is the lowest rank tried, so try lower ones too");
            return i;
        }
    }
    for (size_t i = count; i-- > 0;)
        if (is_real(rows, i, noise_share) && is_sound(&rows[i])) {
            cpr_text_append(reason,
                            "the fit has no sharp elbow, and this is the highest rank that still "
                            "gains, with starts "
                            "that agree and a consistent core%s",
                            i + 1 == count ? "; it is the highest tried, so try higher ones too"
                                           : "");
            return i;
        }
    cpr_text_append(reason, "no rank stands out, so this is only the simplest model tried; try "
                            "lower ranks or more --starts");
    return 0;
}
