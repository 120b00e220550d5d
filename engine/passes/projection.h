/* The consumer that multiplies the tensor by a basis in each mode.
 *
 * In all modes that gives the Tucker *core*, X x_1 U_1' ... x_N U_N'. In all but mode n it gives
 * that mode's *arm*, from which the core follows, and so does the exact MTTKRP of mode n for any
 * model whose other factors lie in their bases. Both are sums over boxes, kept in the precision of
 * the products. */
#pragma once

#include "engine/passes/bases.h"
#include "engine/passes/dense.h"
#include "io/sweep/sweep.h"

typedef struct cpr_projected {
    int mode;      /* whose arm it is, or -1 for the core */
    unsigned axes; /* that are multiplied */
    cpr_dense sums;
    cpr_dense slab; /* see `slab_rows`; no values if axis 0 is not multiplied there */
    size_t partial_offset;
} cpr_projected;

typedef struct cpr_projection {
    cpr_consumer consumer;
    const cpr_source *source;
    cpr_precision precision;
    size_t width[CPR_ORDER_LIMIT];     /* by axis */
    void *columns[CPR_ORDER_LIMIT];    /* by axis: the basis, size x width */
    int by_shrinkage[CPR_ORDER_LIMIT]; /* the axes, from the one whose product shrinks a box most */
    size_t step_entries;               /* the most that a box has along the way */

    /* Multiplying a box that is thin along axis 0 would make it larger. Then this many indices of
     * that axis are summed in the slabs first, and multiplied together. Otherwise it is 0. */
    size_t slab_rows;
    uint64_t slab_start;

    int n_results;
    cpr_projected results[CPR_ORDER_LIMIT];
} cpr_projection;

/* For the arms of `arm_modes` (a bit each) that are not whole, or else for the core. */
void cpr_projection_carve(cpr_projection *self, cpr_arena *arena, const cpr_source *source,
                          const cpr_bases *bases, unsigned arm_modes, cpr_precision precision);
/* Takes the bases' vectors, and registers the sums for checkpoints. */
bool cpr_projection_begin(cpr_projection *self, const cpr_bases *bases);
/* After the pass. Doing it again changes nothing. */
void cpr_projection_finish(cpr_projection *self);
