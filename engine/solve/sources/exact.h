/* Passes that make exact ALS updates, measure the exact fit, or both, for all of a run's models. */
#pragma once

#include "engine/fit/run.h"
#include "engine/passes/bundle.h"
#include "engine/passes/mttkrp.h"
#include "engine/solve/sources/dimension_tree.h"

/* One candidate's part. */
typedef struct cpr_exact_share {
    cpr_mttkrp mttkrp;
    /* With missing entries, each index's Gram matrix is the contraction of the ones that mark the
     * observed entries with the products of all pairs of components. */
    cpr_mttkrp observed;
    cpr_factors pairs;
    struct cpr_exact *exact;
    cpr_candidate *candidate;
    bool is_active; /* the caller says who takes part in a pass */
    double *sums, *folded_sums, *slices;
    double *folded_rows; /* the slowest mode as solved; once adopted, its norms */
    double squared_norm; /* of the tensor, as this pass saw it */
    double explained;    /* by the model after its latest update */
} cpr_exact_share;

typedef struct cpr_exact {
    cpr_run *run;
    bool updates; /* or it only measures */
    cpr_tree tree;
    cpr_group group;
    cpr_exact_share *shares;
    cpr_consumer **members;
    cpr_bundle bundle;
    cpr_consumer *companion; /* optional: another that shares the pass */
    cpr_pass pass;
    double *work;
    void *memory;
} cpr_exact;

/* With the passes' own buffers. */
size_t cpr_exact_bytes(cpr_run *run, bool updates);
bool cpr_exact_open(cpr_exact *exact, cpr_run *run, bool updates);
void cpr_exact_close(cpr_exact *exact);

/* One pass, for the group that goes on from `mode`. With `of_residual` it first copies each model
 * to its spare, and measures that one's residual entry by entry. */
bool cpr_exact_pass(cpr_exact *exact, int mode, bool of_residual, const char *phase);
/* Updates the next mode of that group, and returns the new squared residual. */
double cpr_exact_update(cpr_exact_share *share, int mode);

/* One pass that sets the outcome of each candidate whose fit is not exact yet. `companion` may be
 * NULL; if not, it shares the pass, and the caller keeps its sums. */
bool cpr_exact_measure(cpr_run *run, cpr_consumer *companion);
