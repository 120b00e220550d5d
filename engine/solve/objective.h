/* What a fit minimizes:
 *
 *     log ||X - M||^2  +  c (sum of squared weights) / ||X||^2,
 *
 * where c is the *ridge*. With c = 0 that is least squares. Otherwise it has a minimum even where
 * no best model exists, and it still has no scale. Factors have unit columns, so a mode's solve
 * adds c ||X - M||^2 / ||X||^2 to its Gram matrix's diagonal, which vanishes as the fit nears 1.
 * With missing entries, ||X||^2 in the penalty is what the whole tensor would have. */
#pragma once

#include <math.h>

#include "engine/solve/candidate.h"
#include "engine/solve/data.h"

/* The penalty without its c. */
static inline double cpr_relative_weights(const cpr_data *data, const cpr_factors *model)
{
    double norm = sqrt(data->totals.squared_norm), squares = 0;
    for (size_t r = 0; r < model->rank; r++)
        squares += pow(model->weights[r] / norm, 2);
    return squares * cpr_observed_share(data);
}

/* The objective as a fit, so that higher is better and tolerances keep their meaning. */
static inline double cpr_penalized_fit(const cpr_data *data, const cpr_candidate *candidate,
                                       double fit)
{
    double ridge = candidate->ridge + candidate->extra_ridge;
    if (ridge == 0)
        return fit;
    return 1 -
           (1 - fit) * exp(fmin(ridge * cpr_relative_weights(data, &candidate->model) / 2, 100));
}

/* What the candidate's next solve adds to the diagonal. It is 0 while the fit is not known. */
static inline double cpr_ridge_diagonal(const cpr_data *data, const cpr_candidate *candidate)
{
    double ridge = candidate->ridge + candidate->extra_ridge, fit = candidate->momentum.fit;
    fit = candidate->has_best && isfinite(fit) ? candidate->outcome.fit : fit;
    return isfinite(fit) ? ridge * cpr_observed_share(data) * fmin(pow(1 - fit, 2), 1) : 0;
}
