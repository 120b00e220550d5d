/* Normal equations from passes over the whole tensor, which all candidates share. The same passes
 * can measure exact fits.
 *
 * A pass leaves a node of the dimension tree, from which the MTTKRP of each mode in one group
 * follows. It may take the residual X - M in place of X, and so measure M entry by entry. The
 * MTTKRP of X is then that of the residual plus that of M, which needs no data. */
#pragma once

#include "engine/passes/bundle.h"
#include "engine/passes/mttkrp.h"
#include "engine/solve/als.h"
#include "engine/solve/sources/dimension_tree.h"

/* One candidate's part. */
typedef struct cpr_exact_share {
    cpr_mttkrp mttkrp;
    /* With missing entries, each index's Gram matrix is the MTTKRP of the ones that mark the
     * observed entries with the products of all pairs of components. */
    cpr_mttkrp observed;
    cpr_factors pairs;

    struct cpr_exact *exact;
    cpr_candidate *candidate;
    bool is_active; /* in the next pass */
    double *sums, *folded_sums, *slices;
    double *folded_rows; /* the slowest mode as solved; once adopted, its norms */
    double squared_norm; /* of the tensor, as this pass saw it */
    double explained;    /* of that, by the folded rows */
} cpr_exact_share;

/* Work that takes what it needs from a pass that measures, and is then done. The first member of
 * its own struct. */
typedef struct cpr_rider {
    /* Before the pass, whose position may have been restored. It may add a consumer. */
    bool (*board)(struct cpr_rider *self, cpr_pass *pass);
    /* After it, while checkpoints still hold its sums. */
    bool (*alight)(struct cpr_rider *self);
} cpr_rider;

typedef struct cpr_exact {
    cpr_equations_source source; /* its passes are for the candidates that are still going */

    /* Set by the caller. */
    cpr_data *data;
    const cpr_workspace *workspace;
    cpr_candidates candidates;
    bool updates;     /* or it only measures */
    cpr_rider *rider; /* optional */

    cpr_tree tree;
    cpr_group group;
    cpr_exact_share *shares;
    cpr_consumer **members;
    cpr_bundle bundle;
    cpr_consumer *companion; /* optional: another that shares the pass */
    cpr_pass pass;
    double *work;
    cpr_arena arena;
} cpr_exact;

/* With the passes' own buffers. */
size_t cpr_exact_bytes(cpr_exact exact);
bool cpr_exact_open(cpr_exact *exact);
void cpr_exact_close(cpr_exact *exact);

/* One pass for the active shares, and the group that goes on from `mode`. With `of_residual` it
 * measures each model, which it first copies to `previous`. */
bool cpr_exact_pass(cpr_exact *exact, int mode, bool of_residual, const char *phase);

/* One pass that sets the outcome of each candidate whose fit is not exact yet. `exact` is not open,
 * and makes no updates. `companion` may be NULL; if not, the caller registers its sums. */
bool cpr_exact_measure(cpr_exact exact, cpr_consumer *companion);
