/* Chooses among the factorizations of a pair of components that the data cannot tell apart.
 * Where two components are parallel in all modes but two, their sum is a matrix of rank 2 in
 * those modes,
 *
 *     b_1 c_1' + b_2 c_2' = (B T) (C T^-T)'  for any invertible 2 x 2 matrix T,
 *
 * and ALS ends at an arbitrary T. This picks the one whose parts cancel least: it minimizes
 * |b_1| |c_1| + |b_2| |c_2| in the 1-norm. If the pair can be non-negative, or can have separate
 * supports, that is the one. Columns keep unit norm, and the model's values change only by
 * making the pair exactly parallel. */
#pragma once

#include "engine/model/factors.h"

/* `slack` is the squared error that making one pair exactly parallel may cost. Returns the number
 * of changes made. */
size_t cpr_untangle(cpr_factors *model, double slack);
