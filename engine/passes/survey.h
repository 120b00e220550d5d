/* The consumer that measures a tensor and refuses values that cannot be fitted. It sums the squares
 * of the observed entries, in all and by slice, and counts the missing ones. It goes first in a
 * pass, since it also tells later consumers where single precision would not do. */
#pragma once

#include "io/sweep/sweep.h"

typedef struct cpr_totals {
    double squared_norm; /* the sum of squares */
    uint64_t n_missing;
} cpr_totals;

typedef struct cpr_survey {
    cpr_consumer consumer;
    const cpr_source *source;
    cpr_layout layout;
    size_t sums_bytes;
    cpr_totals totals;
    uint64_t has_nonzero;
    bool allows_missing; /* or else a NaN is a failure, and sets the context's `met_missing` */
    double *slice_seen[CPR_ORDER_LIMIT];         /* counts of observed entries, as below */
    double *slice_squared_norm[CPR_ORDER_LIMIT]; /* by mode; the caller sets those that it wants */
} cpr_survey;

/* `source` is for messages. Boxes come in `layout` and `grid`. */
void cpr_survey_init(cpr_survey *survey, const cpr_source *source, const cpr_layout *layout,
                     const cpr_grid *grid);
/* From now on NaN is a missing entry. This needs more scratch. */
void cpr_survey_allow_missing(cpr_survey *survey, const cpr_grid *grid);
/* Registers its sums for checkpoints. */
bool cpr_survey_register(cpr_survey *survey, const cpr_pass *pass, cpr_registrar *registrar);
/* After the pass: refuses a tensor that is all zero, or too large or small to square. */
bool cpr_survey_conclude(const cpr_survey *survey);

/* Whether values of this mean square leave single precision room for sums and residuals. */
static inline bool cpr_suits_single(double mean_square)
{
    return mean_square > 1e-20 && mean_square < 1e20;
}

/* The precision in which to take products with a tensor. `squared_norm` is 0 if it is not known
 * yet. */
cpr_precision cpr_choose_precision(const cpr_layout *layout, double squared_norm);
