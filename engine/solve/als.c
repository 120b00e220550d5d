#include "engine/solve/als.h"

#include <math.h>
#include <string.h>

/* The extra ridge falls by a fifth each iteration, and ends once it is this slight. */
static const double RIDGE_FADING = 0.8, LEAST_EXTRA_RIDGE = 1e-3;
/* Single-precision products leave about this much noise in the squared relative residual. */
static const double SINGLE_NOISE = 1e-8;
/* The calls and loops around one solve, as multiplications. */
static const double SOLVE_OVERHEAD = 3e4;

double cpr_fit_of(cpr_objective objective, double squared_residual)
{
    return 1 - sqrt(fmax(squared_residual, 0)) / sqrt(objective.squared_norm);
}

double cpr_relative_weights(cpr_objective objective, const cpr_factors *model)
{
    double norm = sqrt(objective.squared_norm), squares = 0;
    for (size_t r = 0; r < model->rank; r++)
        squares += pow(model->weights[r] / norm, 2);
    return squares * objective.observed_share;
}

double cpr_penalized_fit(cpr_objective objective, double ridge, const cpr_factors *model,
                         double fit)
{
    if (ridge == 0)
        return fit;
    return 1 - (1 - fit) * exp(fmin(ridge * cpr_relative_weights(objective, model) / 2, 100));
}

double cpr_ridge_diagonal(cpr_objective objective, double ridge, double fit)
{
    return isfinite(fit) ? ridge * objective.observed_share * fmin(pow(1 - fit, 2), 1) : 0;
}

double cpr_als_work(const cpr_als *als)
{
    const cpr_factors *model = &als->model;
    /* Each row of a factor takes part in a Gram matrix, two substitutions and the residual. */
    double solves = 3 * (double)model->rank * (double)model->n_values;
    return als->source->work(als->source, model->rank) + solves + SOLVE_OVERHEAD * model->order;
}

double cpr_als_penalized_fit(const cpr_als *als)
{
    return cpr_penalized_fit(als->objective, als->ridge + als->extra_ridge, &als->model,
                             als->momentum.fit);
}

double cpr_als_sweep(cpr_als *als, cpr_precision precision)
{
    double diagonal =
        cpr_ridge_diagonal(als->objective, als->ridge + als->extra_ridge, als->momentum.fit);
    double squared_residual = 0;
    for (int mode = 0; mode < als->model.order && !als->context->is_abandoning; mode++) {
        cpr_normal_equations equations = {
            .precision = precision, .gram = als->solver->gram, .mttkrp = als->mttkrp};
        als->source->form(als->source, &als->model, mode, &equations);
        if (!als->context->is_abandoning)
            squared_residual = cpr_solve_mode(als->solver, &equations, diagonal, &als->model, mode);
    }
    return cpr_fit_of(als->objective, squared_residual);
}

/* Moves the factors on by `step` times their last move, and leaves `previous` where they were. */
static void extrapolate(cpr_als *als, double step)
{
    cpr_factors *model = &als->model;
    double *now = model->weights, *before = als->previous.weights;
    memcpy(before, now, model->rank * sizeof *now);
    for (size_t i = model->rank; i < model->n_values; i++) {
        double value = now[i];
        now[i] += step * (value - before[i]);
        before[i] = value;
    }

    for (int mode = 0; mode < model->order; mode++) {
        double *factor = model->factor[mode];
        if (als->solver->nonnegative >> mode & 1)
            for (size_t i = 0; i < model->rank * model->size[mode]; i++)
                factor[i] = factor[i] > 0 ? factor[i] : 0;
        cpr_factors_set_mode(model, mode, factor);
    }
    memcpy(now, before, model->rank * sizeof *now);
}

/* Single precision serves while its noise hides neither the residual nor the changes that count. */
static cpr_precision precision_for(const cpr_als *als, const cpr_stopping_rules *rules)
{
    double misfit = fmin(1 - als->momentum.fit, 1);
    double change = rules->tolerance > 0 ? cpr_least_change(rules, 1 - misfit) : 1e-3 * misfit;
    return 2 * misfit * change > SINGLE_NOISE ? als->least_precision : CPR_DOUBLE;
}

/* One iteration of Nesterov's method. Returns false if it was taken back, for being no better. */
static bool step(cpr_als *als, cpr_precision precision)
{
    cpr_momentum *momentum = &als->momentum;
    double before = cpr_als_penalized_fit(als);
    bool leaps = momentum->streak > 1;
    if (leaps)
        extrapolate(als, (double)momentum->streak / (double)(momentum->streak + 2));
    else
        cpr_factors_copy(&als->previous, &als->model);

    cpr_momentum old = *momentum;
    *momentum = (cpr_momentum){old.streak + 1, cpr_als_sweep(als, precision)};
    if (!leaps || cpr_als_penalized_fit(als) >= before)
        return true;

    cpr_factors_copy(&als->model, &als->previous);
    *momentum = (cpr_momentum){0, old.fit};
    return false;
}

bool cpr_als_iterate(cpr_als *als, const cpr_stopping_rules *rules, cpr_convergence *convergence,
                     cpr_history *history, const char *phase)
{
    while (convergence->stop == CPR_GOING) {
        bool is_kept = step(als, precision_for(als, rules));
        double fit = als->momentum.fit;
        cpr_convergence_step(convergence, rules, fit, is_kept ? cpr_als_penalized_fit(als) : NAN);
        if (history)
            cpr_history_add(history, convergence->iterations, fit);
        als->extra_ridge *= als->extra_ridge > LEAST_EXTRA_RIDGE ? RIDGE_FADING : 0;

        cpr_step progress = {phase, "iterations", (uint64_t)convergence->iterations,
                             (uint64_t)rules->max_iterations, fit};
        if (!cpr_report_step(als->context, progress))
            return false;
    }
    return true;
}
