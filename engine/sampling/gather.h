/* The consumer that fills sets of fibers. It wants only the boxes that they cross. */
#pragma once

#include "engine/sampling/fibers.h"
#include "io/sweep/sweep.h"

typedef struct cpr_gather {
    cpr_consumer consumer;
    cpr_layout layout;
    cpr_grid grid;
    int n_sets;
    cpr_fibers *sets[2 * CPR_ORDER_LIMIT + 1];
} cpr_gather;

void cpr_gather_init(cpr_gather *gather, const cpr_layout *layout, const cpr_grid *grid);
/* The fibers must be placed, and carved for this grid. Their crossings are worked out here. If
 * processes share the pass, the values that it has yet to gather must be zeros. */
void cpr_gather_add(cpr_gather *gather, cpr_fibers *fibers);
