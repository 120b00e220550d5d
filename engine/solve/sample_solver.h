/* Turns each sample's quadratic into its scores and its squared residual, under a mode's rule.
 *
 * Free, non-negative and sparse samples are solved one by one, as they come. A rule that couples
 * them keeps their quadratics until the last is in. */
#pragma once

#include "engine/passes/quadratic.h"
#include "engine/solve/least_norm.h"
#include "engine/solve/one_mode.h"
#include "io/sweep/sums.h"

typedef struct cpr_sample_solver {
    cpr_rule rule; /* with its ridges, which may be 0 */
    size_t rank, n_samples;
    bool may_miss;             /* entries, so that the samples' Gram matrices may differ */
    double *scores;            /* the caller's: rank x n_samples */
    double *squared_residuals; /* likewise: n_samples */

    /* For a rule that couples: each sample's terms, then the Gram matrices as `pairs` has them. */
    double *kept;
    size_t kept_bytes;

    cpr_least_norm free;
    double *gram, *triangle, *right_side, *row, *scratch;
} cpr_sample_solver;

/* The caller has set the fields up to `may_miss`. */
void cpr_sample_solver_carve(cpr_sample_solver *self, cpr_arena *arena);

/* Returns whether the sample's entries determine its scores. It may move `error`. */
bool cpr_sample_solver_add(cpr_sample_solver *self, const cpr_quadratic *error, size_t sample);

/* What the samples so far have left, for processes that each add some. */
void cpr_sample_solver_list(const cpr_sample_solver *self, cpr_sum_list *list);
/* What finishing allocates. */
size_t cpr_sample_solver_finish_bytes(const cpr_sample_solver *self);
bool cpr_sample_solver_finish(cpr_sample_solver *self, cpr_context *context, bool has_missing);
