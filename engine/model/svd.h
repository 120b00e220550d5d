/* A tensor with just two modes longer than 1 is a matrix. Any rotation of its factors fits it as
 * well as any other, and the singular value decomposition is the choice that is meant. */
#pragma once

#include "engine/model/factors.h"

bool cpr_is_matrix(int order, const size_t *shape);
size_t cpr_svd_bytes(const cpr_factors *model);
/* Turns the model of a matrix into the SVD of the same values. */
bool cpr_factors_to_svd(cpr_context *context, cpr_factors *model);
