/* How the default method fits one model to data in memory: it searches for a start, iterates until
 * the model settles, and then adjusts the ridge. */
#pragma once

#include "engine/passes/bases.h"
#include "engine/solve/sources/fibers.h"

typedef struct cpr_refiner {
    cpr_run *run;
    cpr_als als;            /* the caller sets its source and its two models */
    const cpr_bases *bases; /* if the model holds coordinates in those */
    double *scratch[2];     /* each of the model's size */
} cpr_refiner;

/* `shape` is that of the models that it will fit. */
void cpr_refiner_carve(cpr_refiner *self, cpr_arena *arena, cpr_run *run, const size_t *shape);
/* Keeps what a checkpoint needs beside the two models. */
bool cpr_refiner_register(cpr_refiner *self);

/* Sets the model to the candidate's start: the bases' leading vectors or random ones. */
void cpr_refiner_start(cpr_refiner *self, const cpr_candidate *candidate, const cpr_bases *bases);
/* With `converges` it sees its first descent through, since no later stage iterates as cheaply. */
bool cpr_refiner_search(cpr_refiner *self, cpr_candidate *candidate, bool converges);
/* Sets the candidate's course, fit and ridge. The run's cursor says whether it is midway. */
bool cpr_refiner_fit(cpr_refiner *self, cpr_candidate *candidate, bool searches, const char *phase);
/* The same for each candidate's own model, on fibers. It searches for those from `first_searched`
 * on.
 */
bool cpr_refiner_fit_all(cpr_refiner *self, cpr_fiber_source *fibers, size_t first_searched,
                         const char *phase);
