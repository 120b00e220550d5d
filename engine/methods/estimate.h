/* The paper's fit estimate, from uniformly drawn entries. */
#pragma once

#include "engine/methods/run.h"

/* Sets the fit and its measured standard error. */
void cpr_estimate_fit(const cpr_run *run, const cpr_fibers *entries, const cpr_factors *model,
                      cpr_outcome *outcome);

size_t cpr_estimate_entries(const cpr_run *run);
