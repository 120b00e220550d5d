/* What a choice of rank needs beside the fit, from fibers that are already in memory. */
#pragma once

#include "engine/solve/sources/fibers.h"

size_t cpr_validation_bytes(cpr_run *run);
/* For the best candidate of each rank, sets the outcome's error on held-out entries and its core
 * consistency. `entries` are drawn uniformly; some of them are held out. */
bool cpr_validate(cpr_sampled *sampled, const cpr_fibers *fibers, const cpr_fibers *entries);

/* In core_consistency.c. 100 if the model's subspaces hold nothing but its components; NaN if the
 * core is too large to work out. `work` holds cpr_core_work() doubles. */
double cpr_core_consistency(cpr_run *run, const cpr_fibers *fibers, cpr_candidate *candidate,
                            double *work);
size_t cpr_core_work(const cpr_run *run);
