#pragma once

#include "engine/cprand.h"
#include "io/sys/context.h"

/* Suggests one of consecutive ranks, and says why. `noise_share` is the share of a residual's
 * squared norm that one more component takes even if that residual is pure noise. */
size_t cpr_suggest_rank(const cpr_fit_report *rows, size_t count, double noise_share,
                        cpr_text *reason);
