/* The pool: fibers drawn where the current models say that they matter, and weighted so that sums
 * over them still estimate sums over all fibers. A mode with no more fibers than that gets all. */
#pragma once

#include "engine/model/factors.h"
#include "engine/sampling/gather.h"

/* What the draw needs to know of one model. */
typedef struct cpr_importance {
    const cpr_factors *model;
    cpr_factors component_sums; /* of the model's shape: running sums of each column's squares */
    double *leverage_sums[CPR_ORDER_LIMIT]; /* running sums of the leverage scores, ending at 1 */
} cpr_importance;

typedef struct cpr_pool {
    cpr_fibers fibers[CPR_ORDER_LIMIT];
    uint64_t *numbers;
} cpr_pool;

void cpr_pool_carve(cpr_pool *pool, cpr_arena *arena, const cpr_source *source,
                    const size_t *count);
/* Places and weights the fibers of the modes that do not get all. One drawn twice is held once, so
 * the counts may fall. */
bool cpr_pool_draw(cpr_context *context, cpr_pool *pool, const cpr_importance *importances,
                   size_t n_importances, uint64_t seed);
