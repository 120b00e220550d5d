/* One call of cpr_fit(): the tensor, and the candidates that share its passes. */
#pragma once

#include "engine/solve/sources/exact.h"
#include "engine/tensor/tensor.h"

/* Where a run is, for checkpoints. All 0 at the start. */
typedef struct cpr_cursor {
    uint64_t is_started; /* the candidates have their starting models */
    uint64_t step;       /* as the method numbers them */
    uint64_t candidate;  /* in a step that takes them in turn */
    uint64_t is_midway;  /* with that candidate */
    uint64_t mode;       /* the next to be updated exactly */
    uint64_t n_rounds;   /* of the step: iterations for rand, starts or passes for auto */
    int64_t max_iterations;
} cpr_cursor;

typedef struct cpr_run {
    cpr_context *context;
    const cpr_tensor *tensor;
    cpr_data data;

    /* What was asked for. */
    cpr_fit_options options;
    const struct cpr_method_ops *method;
    cpr_stopping_rules rules;
    cpr_constraints constraints;
    cpr_factors given;  /* the starting model as it was given, if modes of it are fixed */
    cpr_factors held;   /* the same, in the candidates' basis */
    double ridge;       /* the c that candidates start under */
    bool is_ridge_auto; /* so the default method may change it */

    cpr_candidates candidates; /* the starts of one rank, then those of the next */
    size_t n_starts;
    cpr_workspace workspace;

    cpr_rider *rider; /* for --split-half, or NULL */
    cpr_cursor cursor;
    int64_t resumed_from;

    /* On a mixed store the candidates' models are in its basis, unless that is complex. */
    cpr_basis basis;
    bool is_measured_later; /* by the caller, on other data or in a complex basis */
    cpr_arena arena;
} cpr_run;

/* What a method provides. */
typedef struct cpr_method_ops {
    cpr_stopping_rules default_rules;
    /* The least memory that it needs beside the run's own. Nothing is allocated yet. */
    size_t (*least_bytes)(cpr_run *run);
    /* Leaves each candidate with its answer and its outcome. */
    bool (*fit)(cpr_run *run);
    bool keeps_best; /* its candidates have a `best` model, and no `previous` one */
} cpr_method_ops;

extern const cpr_method_ops cpr_auto_method, cpr_als_method, cpr_rand_method;
/* What the last of those needs beyond its least, for no mode to fall back on a pool of fibers. */
size_t cpr_rand_fresh_bytes(const cpr_run *run);

/* The least memory for the whole run, given what the caller needs for its results. */
size_t cpr_run_plan(cpr_run *run, size_t closing_bytes);
/* The part of that which depends on the threads. `context` is as for cpr_threads_with(). */
size_t cpr_run_basis_bytes(const cpr_run *run, const cpr_context *context);
/* Checks the budget for that, then allocates the run's own memory and registers it. */
bool cpr_run_open(cpr_run *run, size_t closing_bytes);
void cpr_run_close(cpr_run *run);
/* For the solvers of one thread, on models of that shape. */
double *cpr_run_carve_rule_scratch(const cpr_run *run, cpr_arena *arena, const size_t *shape);
/* The last step of opening: registers the state, and checks it if it was restored. */
bool cpr_run_register_state(cpr_run *run);

static inline bool cpr_run_is_complex(const cpr_run *run)
{
    return run->data.source->layout.dtype == CPR_C64;
}

/* A start that is given for its fixed modes may have anything in the others, or any scale, and
 * shapes would trap it there. So its fit is measured, and below this it counts as a random start.
 */
#define CPR_LEAST_GIVEN_FIT 0.01

static inline bool cpr_run_judges_start(const cpr_run *run)
{
    return run->options.start_model && cpr_modes_with(&run->constraints, CPR_OF_WHOLE_MODE);
}

/* Whether the candidates are in a mixed basis. In a complex one, the fibers are unmixed instead. */
static inline bool cpr_run_mixes_models(const cpr_run *run)
{
    return run->tensor->mixing.kind && !cpr_run_is_complex(run);
}

/* A matrix without constraints that its SVD could break, and one that is also whole. */
bool cpr_run_is_free_matrix(const cpr_run *run);
bool cpr_run_seeks_svd(const cpr_run *run);

/* The driver under the run's rules, and exact passes for all its candidates, not yet opened. */
cpr_als cpr_run_als(const cpr_run *run, cpr_equations_source *source, const char *phase);
cpr_exact cpr_run_exact(cpr_run *run, bool updates);

/* Works on the candidates from *next on, and keeps that up to date for checkpoints. Processes take
 * one each at a time. The leader's is the first, so its checkpoints are those of a process alone.
 */
typedef bool cpr_candidate_work(void *user, size_t t);
bool cpr_run_in_turn(cpr_run *run, uint64_t *next, cpr_candidate_work *work, void *user);

/* A fit of that candidate's answer, less any penalties for smoothness and sparseness. */
double cpr_merit(const cpr_run *run, const cpr_candidate *candidate, double fit);
/* Of the starts from candidate `first` on, the one with the most merit so far. */
cpr_candidate *cpr_best_candidate(const cpr_run *run, size_t first);
