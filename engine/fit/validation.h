/* What a choice of rank needs beside the fit, from fibers that are already in memory. */
#pragma once

#include "engine/fit/run.h"
#include "engine/solve/sources/fibers.h"

size_t cpr_validation_bytes(cpr_run *run);
/* For the best candidate of each rank, sets the outcome's error on held-out entries and its core
 * consistency. `entries` are drawn uniformly; some of them are held out. */
bool cpr_validate(cpr_run *run, cpr_sampled *sampled, const cpr_fibers *fibers,
                  const cpr_fibers *entries);

/* In core_consistency.c. 100 if the model's subspaces hold nothing but its components; NaN if the
 * core is too large to work out. `inverses` is room for a model, and `work` for cpr_core_work()
 * doubles. */
double cpr_core_consistency(cpr_context *context, const cpr_fibers *fibers,
                            const cpr_factors *model, cpr_solver *solver, cpr_factors *inverses,
                            double *work);
size_t cpr_core_work(const cpr_data *data, size_t rank);
