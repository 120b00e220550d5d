/* Components that cancel one another. A group's *cancellation* is the sum of its squared weights
 * over the squared norm of its sum. A group can cancel badly while the whole model hardly does,
 * since on uncentred data one large component makes up most of the norm. */
#pragma once

#include "engine/model/factors.h"

/* Returns how many components are in a group that cancels so much that they cannot be read one by
 * one, or 0, and lists them in ascending order. `members` holds the rank, and `work` twice its
 * square. */
size_t cpr_find_degenerate_group(const cpr_factors *model, size_t *members, double *work);
