/* The steps of the default method. */
#pragma once

#include <math.h>

#include "engine/methods/refine.h"

/* The cursor's steps. */
enum { CPR_AUTO_UNPLANNED, CPR_AUTO_SEARCH, CPR_AUTO_FIT_SUMMARY, CPR_AUTO_POOL, CPR_AUTO_EXACT };

/* Step 1 leaves each trial with a model and an estimate of its fit. If `is_last` it iterates to
 * the end there. */
size_t cpr_summary_step_bytes(cpr_run *run);
bool cpr_summary_step(cpr_run *run, bool is_last);

/* Step 2 gathers a pool in one pass, iterates on it unless the cursor says that that is done, and
 * validates the ranks if there are several trials. */
size_t cpr_pool_step_bytes(cpr_run *run);
size_t cpr_pool_wanted_bytes(cpr_run *run);
bool cpr_pool_step(cpr_run *run);

/* Iterates each trial on the evidence until a rule stops it. */
bool cpr_refine_all(cpr_evidence *evidence, const char *phase);

/* Whether a residual exceeds a promised one by more than sampling would explain. */
static inline bool cpr_is_clearly_worse(double fit, double promised)
{
    return isfinite(fit) && isfinite(promised) && 1 - fit > 1.15 * (1 - promised) + 1e-3;
}
