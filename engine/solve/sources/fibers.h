/* Normal equations from fibers that are in memory: the pool, or the summary's sketch and bank. */
#pragma once

#include "engine/sampling/sketch.h"
#include "engine/solve/sources/sampled.h"

/* Fibers of each mode, whose sums estimate those over the whole tensor. */
typedef struct cpr_sample_set {
    const cpr_fibers *fibers;
    const cpr_sketch *sketch; /* if the fibers are its */
    const cpr_holdout *held;  /* optional, by mode */
    double squared_norm;      /* of the last mode's fibers, weighted */
} cpr_sample_set;

typedef struct cpr_fiber_source {
    cpr_equations_source source;
    cpr_sampled *sampled;
    int n_sets;
    cpr_sample_set sets[2];
    cpr_factors sketched; /* the factors as the sketch sees them; the caller carves it */
} cpr_fiber_source;

cpr_fiber_source cpr_fiber_source_of(cpr_sampled *sampled, const cpr_fibers *fibers);
void cpr_fiber_source_add(cpr_fiber_source *self, const cpr_fibers *fibers,
                          const cpr_sketch *sketch);
