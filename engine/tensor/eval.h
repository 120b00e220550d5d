/* Measures the exact fits of finished models on any tensor, in one pass:
 *
 *     fit = 1 - ||X - M|| / ||X||,  over the entries of X that are not missing.
 *
 * Models are given in the original basis, and are left unchanged. On a mixed store a copy of
 * each is mixed likewise; that scales both norms alike, so the fit is the same. */
#pragma once

#include "engine/tensor/tensor.h"

/* The models need only their sizes for this. */
size_t cpr_evaluate_bytes(const cpr_tensor *tensor, const cpr_factors *models, size_t count);
/* One pass for all. `slices` is NULL, or has for each model NULL or zeros to which the squared
 * residuals of each mode's slices in turn are added. */
bool cpr_evaluate(const cpr_tensor *tensor, const cpr_factors *models, size_t count, double *fits,
                  double *const *slices);
