/* The exact fits of finished models, in the original basis, on any tensor. */
#pragma once

#include "engine/tensor/tensor.h"

/* The models need only their sizes for this. */
size_t cpr_evaluate_bytes(const cpr_tensor *tensor, const cpr_factors *models, size_t count);
/* One pass for all. `slices` is NULL, or has for each model NULL or zeros to which the squared
 * residuals of each mode's slices in turn are added. */
bool cpr_evaluate(const cpr_tensor *tensor, const cpr_factors *models, size_t count, double *fits,
                  double *const *slices);
