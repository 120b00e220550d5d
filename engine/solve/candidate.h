/* One model being fitted: one start at one rank. */
#pragma once

#include "engine/solve/convergence.h"
#include "engine/solve/data.h"
#include "engine/solve/solver.h"

/* What is known of its answer. Checkpoints hold it as it is. */
typedef struct cpr_outcome {
    double fit, standard_error;
    int64_t is_exact;
    int64_t is_doubtful; /* the exact fit fell clearly short of what the samples promised */
    int64_t is_final;    /* no more passes are wanted */
    int64_t samples;
    int64_t is_validated; /* the next two are set */
    double held_out_error, core_consistency;
} cpr_outcome;

typedef struct cpr_momentum {
    int64_t streak; /* iterations since extrapolation last failed */
    double fit;     /* of the model as it is */
} cpr_momentum;

#define CPR_NO_MOMENTUM ((cpr_momentum){0, -INFINITY})

/* A copy of this struct that is given other models is a scratch candidate. */
typedef struct cpr_candidate {
    uint64_t seed;
    bool is_first; /* start of its rank, which alone gets a chosen start */

    cpr_factors model;
    cpr_factors previous; /* the model before its latest updates, where those may be taken back */
    cpr_factors best;     /* the best so far, where the fit is too noisy to rise steadily */
    bool has_best;
    cpr_solver solver;

    double ridge;       /* the objective's c */
    double extra_ridge; /* adds to it, and fades away over the iterations */
    cpr_momentum momentum;
    cpr_convergence convergence;

    cpr_outcome outcome;
    cpr_history *history;    /* optional */
    double *slice_residuals; /* squared, of each mode's slices in turn, once the fit is exact */
    double *stability, *split_half; /* of each component; NaN until they are measured */
} cpr_candidate;

static inline const cpr_factors *cpr_candidate_answer(const cpr_candidate *candidate)
{
    return candidate->has_best ? &candidate->best : &candidate->model;
}

typedef struct cpr_candidates {
    cpr_candidate *at;
    size_t count;
} cpr_candidates;

/* All that is needed to go on with a candidate that is no scratch one. The names are in
 * checkpoints. */
typedef struct cpr_candidate_part {
    const char *name;
    void *state;
    size_t bytes;
} cpr_candidate_part;

enum { CPR_N_CANDIDATE_PARTS = 10 };
void cpr_candidate_parts(cpr_candidate *self, size_t n_slices,
                         cpr_candidate_part parts[CPR_N_CANDIDATE_PARTS]);

/* After processes have divided the work on them, as tasks of so many candidates each (see
 * cpr_is_own_task()): gives every process all the results. */
bool cpr_exchange_candidates(const cpr_data *data, cpr_candidates candidates, size_t in_a_task);

/* Room for the solves of any of them, one at a time. */
typedef struct cpr_workspace {
    size_t rank;    /* the highest */
    double *mttkrp; /* cpr_equation_rows() x the longest mode */
    double *square; /* 2 x rank x rank */
} cpr_workspace;
