/* The consumer behind a projection. For each index of one mode, a *sample*, it gathers the squared
 * residual over the observed entries as a quadratic in that sample's scores, with the other modes'
 * factors held. So one pass gives both the scores and the residual that they leave.
 *
 * A sample is *open* from its first box to its last, and only open samples take memory. */
#pragma once

#include "engine/model/factors.h"
#include "engine/passes/quadratic.h"
#include "io/sweep/sweep.h"

typedef struct cpr_sample_errors {
    cpr_consumer consumer; /* it follows a survey, in a pass of double precision */
    const cpr_layout *layout;
    const cpr_grid *grid;
    const cpr_factors *model; /* its weights and its factor of the samples are not read */
    int axis, split;
    bool may_miss;

    size_t window; /* the most samples that may be open */
    double *open;  /* their quadratics, for checkpoints; zeros in a free place */
    double *spare;
    cpr_pivot_solver solver;

    /* Called for each sample after its last box, by one thread at a time. */
    void (*on_complete)(struct cpr_sample_errors *self, size_t sample);
    /* Lists what those calls have left. */
    void (*list_completed)(struct cpr_sample_errors *self, cpr_sum_list *list);
} cpr_sample_errors;

void cpr_sample_errors_init(cpr_sample_errors *self, const cpr_source *source,
                            const cpr_factors *model, int mode, bool may_miss);

/* How many samples are open at once in a pass over all. A smaller window, which must be a multiple
 * of the least, takes a sweep over each such stretch of the samples in turn. */
size_t cpr_sample_errors_full_window(const cpr_sample_errors *self);
size_t cpr_sample_errors_least_window(const cpr_sample_errors *self);
size_t cpr_open_sample_bytes(size_t rank);
void cpr_sample_errors_carve(cpr_sample_errors *self, cpr_arena *arena, size_t window);

/* After restoring `open`: zeroes the places of samples that are closed or not yet begun, in which a
 * checkpoint may hold anything. */
void cpr_sample_errors_resume(cpr_sample_errors *self, const cpr_box *cover, uint64_t position);
/* It lasts until on_complete() returns. */
cpr_quadratic cpr_sample_error(const cpr_sample_errors *self, size_t sample);
