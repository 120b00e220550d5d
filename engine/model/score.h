/* Scores how well a model recovers the components of a true one. With unit columns a in the
 * truth and b in the model, and R the rank of the truth,
 *
 *     score = (1 / R) max_p sum_r |prod_n <a(n, r), b(n, p(r))>|,
 *
 * where n runs over the modes and p over the one-to-one matchings of components. It lies in [0,
 * 1], and ignores the weights, signs and order of the components. */
#pragma once

#include "engine/model/factors.h"

size_t cpr_score_bytes(size_t rank);
/* As cpr_score(), for models of one shape with unit columns. */
bool cpr_score_factors(cpr_context *context, const cpr_factors *truth, const cpr_factors *model,
                       double *score);
