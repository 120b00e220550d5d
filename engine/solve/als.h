/* Alternating least squares on data that is in memory, with a ridge and with extrapolation.
 *
 * The objective is  log ||X - M||^2 + c (sum of squared weights) / ||X||^2,  where c is the
 * *ridge*. It has a minimum even where the best model does not exist, and it has no scale. Factors
 * have unit columns, so a mode's solve adds  c ||X - M||^2 / ||X||^2  to its Gram matrix's
 * diagonal, which vanishes as the fit nears 1. */
#pragma once

#include "engine/solve/convergence.h"
#include "engine/solve/solver.h"

/* Where the normal equations come from. It is the first member of each kind's own struct. */
typedef struct cpr_equations_source {
    /* Modes come in order from 0. After the first, only the factor last solved has changed. */
    void (*form)(struct cpr_equations_source *self, const cpr_factors *model, int mode,
                 cpr_normal_equations *equations);
    /* About how many multiplications the equations of all modes take. */
    double (*work)(const struct cpr_equations_source *self, size_t rank);
} cpr_equations_source;

/* What the objective needs to know of the tensor. */
typedef struct cpr_objective {
    double squared_norm;   /* of the observed entries */
    double observed_share; /* of all entries; the weights are those of the whole tensor */
} cpr_objective;

double cpr_fit_of(cpr_objective objective, double squared_residual);
/* The sum of the squared weights, over the squared norm that the whole tensor would have. */
double cpr_relative_weights(cpr_objective objective, const cpr_factors *model);
/* The objective as a fit, so that higher is better and tolerances keep their meaning. */
double cpr_penalized_fit(cpr_objective objective, double ridge, const cpr_factors *model,
                         double fit);
/* What a solve adds to the diagonal. 0 while the fit is not known. */
double cpr_ridge_diagonal(cpr_objective objective, double ridge, double fit);

typedef struct cpr_momentum {
    int64_t streak; /* iterations since extrapolation last failed */
    double fit;     /* of the model as it is */
} cpr_momentum;

#define CPR_NO_MOMENTUM ((cpr_momentum){0, -INFINITY})

typedef struct cpr_als {
    cpr_context *context;
    cpr_equations_source *source;
    cpr_objective objective;
    cpr_precision least_precision;
    cpr_solver *solver;
    double *mttkrp; /* room for the longest mode's equations */

    cpr_factors model, previous; /* the model, and where it was before the last iteration */
    cpr_momentum momentum;
    double ridge;
    double extra_ridge; /* adds to it, and fades away over the iterations */
} cpr_als;

/* Multiplications in one iteration, solves included. */
double cpr_als_work(const cpr_als *als);
/* Of the model as it is. */
double cpr_als_penalized_fit(const cpr_als *als);

/* Updates each mode once, without extrapolation, and returns the fit. */
double cpr_als_sweep(cpr_als *als, cpr_precision precision);
/* Iterates until a rule stops the course. `history` may be NULL. A checkpoint may be taken after
 * each iteration. */
bool cpr_als_iterate(cpr_als *als, const cpr_stopping_rules *rules, cpr_convergence *convergence,
                     cpr_history *history, const char *phase);
