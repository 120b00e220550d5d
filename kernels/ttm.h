/* The n-mode product of a dense array with a matrix (tensor times matrix). */
#pragma once

#include "kernels/kernels.h"

/* Y[o, w, i] = sum over s of X[o, s, i] U[s, w]. X is outer x size x inner, U is size x width, and
 * Y is outer x width x inner, all contiguous and in `precision`. `work` is as large as Y. */
void cpr_ttm(cpr_precision precision, size_t outer, size_t size, size_t inner, size_t width,
             const void *x, const void *u, void *y, void *work);
