/* The suggestion is the highest rank that is *supported*. Whether a rank is depends on it and the
 * lower ones alone, so trying higher ranks that add nothing real never changes the suggestion.
 * Those only tell whether the choice is clear. */
#include "engine/fit/rank_choice.h"

#include <math.h>

/* The choice is clear if the last component explains this many times as much as any later one. */
static const double ELBOW_RATIO = 10, CLIFF_RATIO = 100;
static const double LEAST_AGREEMENT = 0.9, LEAST_CORE_CONSISTENCY = 50;
/* Of the tensor's squared norm; a smaller gain is within the accuracy of the fits. */
static const double LEAST_GAIN = 1e-9;

typedef struct {
    const cpr_fit_report *rows;
    size_t count;
    double noise_share;
} table;

static double residual_of(const cpr_fit_report *row)
{
    return pow(1 - row->fit, 2);
}

/* The share of the tensor's squared norm that the row's last component explains. */
static double gain_of(const table *self, size_t i)
{
    if (i == 0)
        return (1 - residual_of(self->rows)) / self->rows->rank;
    double before = INFINITY;
    for (size_t j = 0; j < i; j++)
        before = fmin(before, residual_of(&self->rows[j]));
    return before - residual_of(&self->rows[i]);
}

/* It explains more than all that is left. */
static bool is_decisive(const table *self, size_t i)
{
    return i > 0 && gain_of(self, i) > residual_of(&self->rows[i]);
}

/* Why the row's last component is taken for noise, or NULL if it is real. */
static const char *sign_of_noise(const table *self, size_t i)
{
    const cpr_fit_report *row = &self->rows[i];
    if (!(gain_of(self, i) > fmax(2 * self->noise_share, 1e-3) * residual_of(row) + LEAST_GAIN))
        return "gains no more than fitting noise would";

    /* A component that sits on a few entries may meet none of the held-out ones. */
    double allowance = is_decisive(self, i) ? 1.02 : 1;
    for (size_t j = 0; j < i; j++)
        if (row->held_out_error >= allowance * self->rows[j].held_out_error)
            return "predicts held-out entries no better";
    return NULL;
}

/* What speaks against the row, or NULL. What was not measured does not. */
static const char *objection_to(const table *self, size_t i)
{
    const cpr_fit_report *row = &self->rows[i];
    const char *noise = sign_of_noise(self, i);
    if (noise || row->is_degenerate)
        return noise ? noise : "is degenerate";
    if (is_decisive(self, i))
        return NULL;
    /* What follows a steep cliff is a flaw of the measurement, such as scatter, more often than
     * not. */
    if (i > 1 && is_decisive(self, i - 1) && gain_of(self, i) < gain_of(self, i - 1) / CLIFF_RATIO)
        return "adds less than a hundredth of what the rank before it did";
    if (isfinite(row->core_consistency))
        return row->core_consistency < LEAST_CORE_CONSISTENCY ? "has a core consistency below 50"
                                                              : NULL;

    for (size_t j = 0; j < i; j++)
        if (self->rows[j].core_consistency < LEAST_CORE_CONSISTENCY)
            return "follows a rank with a core consistency below 50";
    return row->agreement < LEAST_AGREEMENT ? "has starts that disagree" : NULL;
}

static bool is_clear(const table *self, size_t i)
{
    /* Uncentred data always has a large first component, so the drop after it says little. */
    double slight = i > 0 ? gain_of(self, i) / ELBOW_RATIO : 0;
    for (size_t j = i + 1; j < self->count; j++)
        if (!sign_of_noise(self, j) && gain_of(self, j) > slight)
            return false;
    return true;
}

static void explain(const table *self, size_t i, cpr_text *reason)
{
    const cpr_fit_report *row = &self->rows[i];
    if (i + 1 == self->count) {
        cpr_text_append(reason, "it is the highest rank tried and its last component is still "
                                "real, so there is no clear rank in this range: try higher ones");
    } else if (is_clear(self, i)) {
        cpr_text_append(reason, "the fit reaches %.4f there, while rank %d (%.4f) %s", row->fit,
                        row[1].rank, row[1].fit, objection_to(self, i + 1));
        if (i == 0 && row->rank > 1)
            cpr_text_append(reason, "; it is the lowest rank tried, so try lower ones too");
    } else {
        cpr_text_append(reason,
                        "the data has no clear rank, since the fit goes on rising; this is the "
                        "highest that nothing speaks against, while rank %d %s",
                        row[1].rank, objection_to(self, i + 1));
    }
}

size_t cpr_suggest_rank(const cpr_fit_report *rows, size_t count, double noise_share,
                        cpr_text *reason)
{
    table self = {rows, count, noise_share};
    *reason = (cpr_text){""};
    for (size_t i = count; i-- > 0;)
        if (!objection_to(&self, i)) {
            explain(&self, i, reason);
            return i;
        }

    cpr_text_append(reason,
                    "the data has no clear rank in this range, so this is only the simplest model "
                    "tried, and it %s%s",
                    objection_to(&self, 0), rows->rank > 1 ? ": try lower ranks" : "");
    return 0;
}
