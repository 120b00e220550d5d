/* Sums of squares over each slice of a box. Its *margins* are those sums, axis after axis. */
#pragma once

#include "io/sweep/sweep.h"

size_t cpr_margin_count(int order, const size_t *extent);
size_t cpr_margin_scratch_bytes(const cpr_grid *grid);
/* Returns the sum of squares of `real`, which has the tile's shape and precision, and sets the
 * margins unless they are NULL. */
double cpr_box_squared_norm(const cpr_tile *tile, const void *real, void *scratch, double *margins);
/* Adds them to the sums of each mode that has any. */
void cpr_add_margins(const cpr_layout *layout, const cpr_box *box, const double *margins,
                     double *const *by_mode);
