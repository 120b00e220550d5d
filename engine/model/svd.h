/* Turns the model of a matrix, a tensor with at most two modes longer than 1, into its singular
 * value decomposition. Any rotation of a matrix's factors fits as well as any other, and the SVD
 * is the choice that is meant. With weights W and orthonormal bases Q_1 and Q_2 of the factors A
 * and B,
 *
 *     A W B' = Q_1 C Q_2' = (Q_1 U) S (Q_2 V)',
 *
 * where U S V' is the SVD of the small matrix C. The model's values stay the same. Components
 * beyond the size of the shorter mode get weight 0. */
#pragma once

#include "engine/model/factors.h"

bool cpr_is_matrix(int order, const size_t *shape);
size_t cpr_svd_bytes(const cpr_factors *model);
/* Turns the model of a matrix into the SVD of the same values. */
bool cpr_factors_to_svd(cpr_context *context, cpr_factors *model);
