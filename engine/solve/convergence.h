/* The stopping rules, and how far one model has come under them. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* 0 turns a rule off, but for the cap. */
typedef struct cpr_stopping_rules {
    int64_t max_iterations;
    double tolerance;
    bool is_relative;        /* the tolerance is a share of the misfit, 1 - fit */
    int64_t calm_iterations; /* changes in a row that must be within the tolerance */
    int64_t patience;
    double target_fit;
} cpr_stopping_rules;

/* The values are stored in checkpoints: append only. */
typedef enum cpr_stop {
    CPR_GOING,
    CPR_STOP_TOLERANCE,
    CPR_STOP_PATIENCE,
    CPR_STOP_TARGET,
    CPR_STOP_CAP,
    CPR_STOP_PASSES,
    CPR_STOP_STALLED
} cpr_stop;

typedef struct cpr_convergence {
    int64_t iterations;
    int64_t stop; /* a cpr_stop */
    int64_t n_calm, n_stale;
    double last_fit, best_fit; /* penalized, if there is a ridge */
} cpr_convergence;

/* Forgets the fits seen, since another measure follows, but not the count of iterations. */
void cpr_convergence_restart(cpr_convergence *convergence, const cpr_stopping_rules *rules);
/* Counts one iteration that ended at `fit`. The rules but the target go by `penalized_fit`, which
 * is NaN if the iteration was taken back. Returns whether that is the best so far. */
bool cpr_convergence_step(cpr_convergence *convergence, const cpr_stopping_rules *rules, double fit,
                          double penalized_fit);
/* The change in fit that is within the tolerance. */
double cpr_least_change(const cpr_stopping_rules *rules, double fit);
const char *cpr_stop_name(cpr_stop stop);

/* The fit after every `stride`-th iteration. When it is full, the stride doubles. */
enum { CPR_HISTORY_LENGTH = 512 };
typedef struct cpr_history {
    uint64_t count, doublings;
    double fits[CPR_HISTORY_LENGTH];
} cpr_history;

void cpr_history_add(cpr_history *history, int64_t iteration, double fit);
