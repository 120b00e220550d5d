/* Draws the random model behind a synthetic tensor, as Battaglino, Ballard and Kolda do. For
 * rank R and cosine c, each factor is
 *
 *     A = Q K^(1/2),  where K = (1 - c) I + c 1 1',
 *
 * and Q is a random matrix with orthonormal columns. So A'A = K: the columns have unit norm, and
 * any two have cosine c. The model depends on the shape, R, c and the seed alone. */
#pragma once

#include "engine/model/factors.h"

/* Doubles of workspace for a model of this rank. */
size_t cpr_planted_work(size_t rank);
/* Fills and standardizes `model`: weights uniform in [0.2, 0.8], and `cosine` between any two
 * columns of a factor. A mode shorter than the rank has no room for that, and gets it as the mean
 * over its pairs of columns. */
void cpr_plant(cpr_factors *model, double cosine, uint64_t seed, double *work);
