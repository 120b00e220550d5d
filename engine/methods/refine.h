/* ALS on fibers that are already in memory. */
#pragma once

#include "engine/methods/sampled.h"

/* A set of fibers for each mode. */
typedef struct cpr_view {
    const cpr_fibers *fibers;
    double energy; /* of the last mode's set, weighted */
} cpr_view;

typedef struct cpr_evidence {
    cpr_sampled *sampled;
    int n_views;
    cpr_view views[2];
} cpr_evidence;

void cpr_evidence_add(cpr_evidence *evidence, const cpr_fibers *fibers);

/* One iteration on `samples` fibers that `key` draws from each view, or on all if it has no more.
 */
void cpr_iterate_on_some(cpr_evidence *evidence, cpr_trial *trial, size_t samples, uint64_t key);

/* How a run of accelerated iterations stands. */
typedef struct cpr_momentum {
    int64_t streak; /* iterations since the last restart */
    double fit;
} cpr_momentum;

#define CPR_NO_MOMENTUM ((cpr_momentum){0, -INFINITY})

/* One iteration on all fibers, from a point extrapolated along the last one. The trial's spare is
 * the model before it. Returns the fit to the last mode's fibers, or NaN if the step made that
 * worse and was taken back. */
double cpr_iterate_on_all(cpr_evidence *evidence, cpr_trial *trial, cpr_momentum *momentum);
