/* The exact fits of finished models, in the original basis, on any tensor. */
#pragma once

#include "engine/tensor.h"

/* The models need only their sizes for this. */
size_t cpr_evaluate_bytes(const cpr_tensor *tensor, const cpr_factors *models, size_t count);
/* One pass for all. */
bool cpr_evaluate(const cpr_tensor *tensor, const cpr_factors *models, size_t count, double *fits);
