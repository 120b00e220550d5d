/* Alternating least squares: the one driver behind every method.
 *
 *     until the stopping rules say so:
 *         extrapolate, if that is wanted
 *         for each mode:
 *             gram, mttkrp = source(mode)          an exact pass, a core, or sampled fibers
 *             factor[mode] = rule[mode](gram + ridge, mttkrp)       free, or under a constraint
 *         take the iteration back if it was extrapolated and the objective did not fall
 *
 * Invariants: between solves every factor has unit columns, and checkpoints are taken only where
 * the source holds nothing that it could not get again with the same bits. */
#pragma once

#include "engine/solve/objective.h"

/* Where the normal equations come from. It is the first member of each kind's own struct. */
typedef struct cpr_equations_source {
    /* Optional: reads what all candidates need from `mode` on. Returns how many modes that serves,
     * in cyclic order, or 0 on failure. Without it, the source serves a whole iteration. */
    int (*prepare)(struct cpr_equations_source *self, int mode);
    /* A candidate takes those modes in turn, and between calls only the last one's factor changes.
     */
    void (*form)(struct cpr_equations_source *self, cpr_candidate *candidate, int mode,
                 cpr_normal_equations *equations);
    /* Optional: the fit after an iteration, if the last solve does not tell it. Such a fit is
     * noisy, so the candidate's answer is then its best model. */
    cpr_outcome (*estimate)(struct cpr_equations_source *self, cpr_candidate *candidate);
    /* For cpr_als_work(): about how many multiplications the equations of all modes take. */
    double (*work)(const struct cpr_equations_source *self, size_t rank);
    size_t n_iterations; /* that it has served, as the driver counts them */
} cpr_equations_source;

typedef struct cpr_als {
    const cpr_data *data;
    const cpr_workspace *workspace;
    cpr_equations_source *source;
    cpr_stopping_rules rules;
    bool extrapolates;
    bool is_shared;      /* all processes run it, and divide the candidates */
    uint64_t *next_mode; /* for a source that serves part of an iteration at a time */
    const char *phase;
    const cpr_constraints *constraints; /* optional, for cpr_als_work() */
} cpr_als;

/* Iterates until the rules have stopped every candidate. */
bool cpr_als_run(const cpr_als *als, cpr_candidates candidates);
/* The same for one candidate, whose convergence starts afresh. Its model may be a random one, or
 * have a random component of weight 0. The source must serve whole iterations unprepared. */
bool cpr_als_run_afresh(const cpr_als *als, cpr_candidate *candidate);
/* Just the updates of some modes, from equations that are prepared. Returns the fit after them. */
double cpr_als_update(const cpr_als *als, cpr_candidate *candidate, int first_mode, int n_modes,
                      cpr_precision precision);
/* The fit of the model as it is, for a source that needs no `prepare`. The solver needs the scratch
 * of a fixed mode 0. */
double cpr_als_measure(const cpr_als *als, cpr_candidate *candidate);

/* Multiplications in one iteration, solves included. */
double cpr_als_work(const cpr_als *als, const cpr_factors *model);
bool cpr_is_any_going(cpr_candidates candidates);
/* How far the candidates have come, at best. */
cpr_step cpr_als_progress(cpr_candidates candidates, const char *phase, int64_t max_iterations);
