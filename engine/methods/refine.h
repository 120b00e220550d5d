/* ALS on fibers that are already in memory. */
#pragma once

#include "engine/methods/sampled.h"

/* A set of fibers for each mode. */
typedef struct cpr_view {
    const cpr_fibers *fibers;
    const cpr_sketch *sketch; /* if the fibers are its */
    const cpr_holdout *held;  /* optional, by mode */
    double energy;            /* of the last mode's set, weighted */
} cpr_view;

typedef struct cpr_evidence {
    cpr_sampled *sampled;
    int n_views;
    cpr_view views[2];
    cpr_factors tables; /* the factors as the sketch sees them; the caller carves it */
} cpr_evidence;

void cpr_evidence_add(cpr_evidence *evidence, const cpr_fibers *fibers);
void cpr_evidence_add_sketch(cpr_evidence *evidence, const cpr_sketch *sketch);
/* The most fibers that a view has in any mode. */
size_t cpr_evidence_count(const cpr_evidence *evidence);
/* About how many multiplications an iteration on `samples` fibers from each view takes. */
double cpr_evidence_work(const cpr_evidence *evidence, size_t rank, size_t samples);

/* One iteration on `samples` fibers that `key` draws from each view, or on all if it has no more.
 */
void cpr_iterate_on_some(cpr_evidence *evidence, cpr_trial *trial, size_t samples, uint64_t key);

/* One iteration on all fibers. Returns the fit to the last mode's, which `fit_before` is near. */
double cpr_iterate_plainly(cpr_evidence *evidence, cpr_trial *trial, double fit_before);

#define CPR_NO_MOMENTUM ((cpr_momentum){0, -INFINITY})

/* The same from a point extrapolated along the last iteration. The trial's spare is the model
 * before it. Returns NaN if the step made the fit worse and was taken back. */
double cpr_iterate_on_all(cpr_evidence *evidence, cpr_trial *trial, cpr_momentum *momentum);
