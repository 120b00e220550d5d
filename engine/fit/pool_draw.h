/* How many fibers a pool gets, and where the run's models say that they should lie. */
#pragma once

#include "engine/fit/run.h"
#include "engine/sampling/pool.h"

/* For each mode, within about `bytes`. The pool will be cut into `n_parts`, which are fitted apart.
 */
void cpr_choose_pool_counts(const cpr_run *run, size_t bytes, size_t n_parts, size_t *count);
/* One for each candidate. */
cpr_importance *cpr_importances_carve(const cpr_run *run, cpr_arena *arena);
/* It overwrites the solver, which must have room for the highest rank. */
bool cpr_draw_pool(const cpr_run *run, const cpr_solver *solver, cpr_pool *pool,
                   cpr_importance *importances);
