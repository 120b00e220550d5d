/* One call of cpr_fit(): the tensor, and the models that share its passes. */
#pragma once

#include "engine/solve/als.h"
#include "engine/tensor/tensor.h"
#include "io/sys/team.h"

typedef struct cpr_outcome {
    double fit, standard_error;
    int64_t is_exact;
    int64_t is_doubtful; /* the exact fit fell clearly short of what the samples promised */
    int64_t is_final;    /* no more passes are wanted */
    int64_t samples;
    int64_t is_validated; /* the next two are set */
    double held_out_error, core_consistency;
} cpr_outcome;

/* One model being fitted. */
typedef struct cpr_candidate {
    uint64_t seed;
    cpr_factors model;
    cpr_factors spare; /* the best model so far, or an earlier one, as each step says */
    cpr_solver solver;
    cpr_convergence convergence;
    cpr_outcome outcome;
    cpr_history history;
    double ridge;            /* the c that it is under now */
    double *slice_residuals; /* squared, of each mode's slices in turn, from the last exact pass */
    bool is_first;           /* start of its rank, which alone gets a chosen start */
} cpr_candidate;

/* Where a run is, for checkpoints. All 0 at the start. */
typedef struct cpr_cursor {
    uint64_t is_started;    /* the candidates have their starting models */
    uint64_t step;          /* as the method numbers them */
    uint64_t candidate;     /* in a step that takes them in turn */
    uint64_t is_midway;     /* with that candidate */
    uint64_t is_validating; /* the method itself has ended */
    uint64_t mode;          /* the next to be updated exactly */
    uint64_t n_rounds;      /* of the step: iterations for rand, starts or passes for auto */
    int64_t max_iterations;
} cpr_cursor;

typedef struct cpr_run {
    cpr_context *context;
    const cpr_tensor *tensor;
    cpr_source *source;
    int order;
    size_t shape[CPR_ORDER_LIMIT], longest, n_slices;
    cpr_fit_options options;
    cpr_stopping_rules rules;
    double ridge;       /* the c that candidates start under */
    bool is_ridge_auto; /* so the default method may change it */
    const struct cpr_method_ops *method;

    cpr_candidate *candidates; /* the starts of one rank, then those of the next */
    size_t n_candidates, n_starts, max_rank;

    cpr_cursor cursor;
    int64_t resumed_from;
    cpr_totals totals; /* the squared norm is 0 until a pass has measured it */
    cpr_survey survey;
    cpr_precision precision;

    /* On a mixed store the candidates' models are in its basis, unless that is complex. */
    cpr_basis basis;
    bool is_measured_later; /* by the caller, on other data or in a complex basis */

    cpr_sweep *sweep;
    cpr_team *team;
    double *solved; /* cpr_run_sum_rows() x longest */
    double *square; /* 2 x max_rank x max_rank */
    void *memory;
} cpr_run;

/* What a method provides. */
typedef struct cpr_method_ops {
    cpr_stopping_rules default_rules;
    /* The least memory that it needs beside the run's own. Nothing is allocated yet. */
    size_t (*least_bytes)(cpr_run *run);
    /* Leaves each candidate's answer in its `outcome`, and its `model` or else its `spare`. */
    bool (*fit)(cpr_run *run);
    bool answers_in_spare;
} cpr_method_ops;

extern const cpr_method_ops cpr_auto_method, cpr_als_method, cpr_rand_method;

static inline bool cpr_run_is_complex(const cpr_run *run)
{
    return run->source->layout.dtype == CPR_C64;
}

/* A matrix, whole and without constraints. */
bool cpr_run_seeks_svd(const cpr_run *run);

/* The least memory for the whole run, given what the caller needs for its results. */
size_t cpr_run_plan(cpr_run *run, size_t closing_bytes);
/* Checks the budget for that, then allocates the run's own memory and keeps it for checkpoints. */
bool cpr_run_open(cpr_run *run, size_t closing_bytes);
void cpr_run_close(cpr_run *run);
/* The last step of opening: keeps the state, and checks it if it was restored. */
bool cpr_run_register_state(cpr_run *run);

/* If the norm is still unknown, puts the survey first in the pass and keeps its sums. */
bool cpr_run_add_survey(cpr_run *run, cpr_pass *pass, cpr_registrar *registrar);
/* Takes in what a survey found, once its pass has ended. */
bool cpr_run_adopt_survey(cpr_run *run, const cpr_survey *survey);
/* Runs a pass, and takes in the survey if it was added. */
bool cpr_run_pass(cpr_run *run, cpr_pass *pass);

/* What a pass that surveys and gathers allocates. */
size_t cpr_run_gather_bytes(cpr_run *run);

/* Holds the tensor in memory from now on, if that leaves `other_bytes`. */
bool cpr_run_cache_if_room(cpr_run *run, size_t other_bytes);

static inline const cpr_factors *cpr_candidate_answer(const cpr_run *run,
                                                      const cpr_candidate *candidate)
{
    return run->method->answers_in_spare && run->cursor.step > 0 ? &candidate->spare
                                                                 : &candidate->model;
}

/* The other of its two models. */
static inline cpr_factors *cpr_candidate_scratch(const cpr_run *run, cpr_candidate *candidate)
{
    return cpr_candidate_answer(run, candidate) == &candidate->spare ? &candidate->model
                                                                     : &candidate->spare;
}

/* Of the starts from candidate `first` on, the one with the best fit so far. */
cpr_candidate *cpr_best_candidate(const cpr_run *run, size_t first);
/* Counts an iteration in the candidate's course and history. Returns whether it is the best so far.
 */
bool cpr_candidate_step(const cpr_run *run, cpr_candidate *candidate, double fit);
double cpr_candidate_penalized_fit(const cpr_run *run, const cpr_candidate *candidate, double fit);
/* What its ridge adds to the diagonal, at its latest fit. */
double cpr_candidate_diagonal(const cpr_run *run, const cpr_candidate *candidate);
/* ALS on the candidate's own model, with its spare as the previous one. */
cpr_als cpr_candidate_als(const cpr_run *run, cpr_candidate *candidate,
                          cpr_equations_source *source);
/* The start of the given number, non-negative where it must be. */
void cpr_candidate_randomize(const cpr_candidate *candidate, cpr_factors *model, uint64_t round);

/* The rows of a solve's sums: the right-hand sides, and with missing entries the Gram matrices. */
static inline size_t cpr_run_sum_rows(const cpr_run *run, size_t rank)
{
    return rank + (run->totals.n_missing ? cpr_pair_count(rank) : 0);
}

/* How many times as many fibers it takes to see as many entries as without any missing. */
double cpr_run_sparseness(const cpr_run *run);

cpr_objective cpr_run_objective(const cpr_run *run);
double cpr_run_fit_of(const cpr_run *run, double residual_squared_norm);
bool cpr_run_is_going(const cpr_run *run);
/* The progress of the candidate that has gone furthest. */
cpr_step cpr_run_step(const cpr_run *run, const char *phase);

/* The paper's 10 R ln R, with a floor, unless the user chose. */
size_t cpr_run_samples(const cpr_run *run, size_t rank);
