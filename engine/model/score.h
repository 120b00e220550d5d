#pragma once

#include "engine/model/factors.h"

size_t cpr_score_bytes(size_t rank);
/* As cpr_score(), for models of one shape with unit columns. */
bool cpr_score_factors(cpr_context *context, const cpr_factors *truth, const cpr_factors *model,
                       double *score);
