/* The paper's fit estimate, from uniformly drawn entries: 1 - sqrt(mean of e^2), where e is an
 * entry's error relative to the tensor's root mean square. */
#pragma once

#include "engine/fit/run.h"
#include "engine/mixing/spectrum.h"

/* Sets the fit and its measured standard error. `spectrum` is the model's, if the entries are
 * complex. */
void cpr_estimate_fit(const cpr_data *data, const cpr_fibers *entries, const cpr_factors *model,
                      const cpr_spectrum *spectrum, cpr_outcome *outcome);

static inline size_t cpr_estimate_entries(const cpr_fit_options *options)
{
    return options->fit_samples ? (size_t)options->fit_samples : CPR_FIT_ENTRIES;
}
