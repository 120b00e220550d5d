/* Where two components are parallel in all modes but two, their sum is a matrix of rank 2 in those
 * modes, and any factorization of it fits as well as any other. ALS ends at an arbitrary one. This
 * picks the one whose parts cancel least, by the sum of their entries' magnitudes. If the pair can
 * be non-negative, or can have separate supports, that is the one. */
#pragma once

#include "engine/model/factors.h"

/* `slack` is the squared error that making one pair exactly parallel may cost. Returns the number
 * of changes made. */
size_t cpr_untangle(cpr_factors *model, double slack);
