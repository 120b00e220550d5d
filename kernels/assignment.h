/* The assignment problem, by shortest augmenting paths, in O(min(m, n)^2 max(m, n)). */
#pragma once

#include <stddef.h>
#include <stdint.h>

#define CPR_UNASSIGNED SIZE_MAX

size_t cpr_assignment_work_bytes(size_t m, size_t n);
/* Pairs min(m, n) rows of the finite m x n matrix `gain` with distinct columns, for the largest
 * total, which it returns. partner[i] is the column of row i, or CPR_UNASSIGNED. `work` is aligned
 * as a double is. */
double cpr_assign(size_t m, size_t n, const double *gain, size_t *partner, void *work);
