#include "engine/solve/als.h"

#include <assert.h>
#include <string.h>

#include "io/sys/peers.h"

/* The extra ridge falls by a fifth each iteration, and ends once it is this slight. */
static const double RIDGE_FADING = 0.8, LEAST_EXTRA_RIDGE = 1e-3;
/* Single-precision products leave about this much noise in the squared relative residual. */
static const double SINGLE_NOISE = 1e-8;
/* The calls and loops around one solve, as multiplications. */
static const double SOLVE_OVERHEAD = 3e4;
/* Enough for a new component to find something in the residual. */
enum { SHAPELESS_ITERATIONS = 3 };

double cpr_als_update(const cpr_als *als, cpr_candidate *candidate, int first_mode, int n_modes,
                      cpr_precision precision)
{
    const cpr_data *data = als->data;
    double squared_residual = 0;
    assert(first_mode < data->order && n_modes <= data->order);

    for (int i = 0; i < n_modes; i++) {
        int mode = (first_mode + i) % data->order;
        cpr_normal_equations equations = {.precision = precision,
                                          .gram = candidate->solver.gram,
                                          .mttkrp = als->workspace->mttkrp};
        als->source->form(als->source, candidate, mode, &equations);
        als->source->n_iterations += mode == 0;
        if (data->context->is_abandoning)
            break;

        squared_residual =
            cpr_solve_mode(&candidate->solver, &equations, cpr_next_rule(data, candidate, mode),
                           &candidate->model, mode);
    }
    return cpr_fit_of(data, squared_residual);
}

double cpr_als_measure(const cpr_als *als, cpr_candidate *candidate)
{
    cpr_solver *solver = &candidate->solver;
    cpr_normal_equations equations = {
        .precision = CPR_DOUBLE, .gram = solver->gram, .mttkrp = als->workspace->mttkrp};
    als->source->form(als->source, candidate, 0, &equations);

    memset(solver->ridge, 0, solver->rank * sizeof *solver->ridge);
    double squared_residual = cpr_solve_mode(
        solver, &equations, (cpr_rule){CPR_FIXED, .ridge = solver->ridge}, &candidate->model, 0);

    /* Against the samples' own norm, so that a model of zeros gets 0. */
    return equations.squared_norm > 0 ? 1 - sqrt(fmax(squared_residual, 0) / equations.squared_norm)
                                      : 0;
}

/* ---- Nesterov's extrapolation ---- */

static bool leaps(const cpr_als *als, const cpr_candidate *candidate)
{
    return als->extrapolates && candidate->momentum.streak > 1;
}

/* Moves the factors on along their last move, and leaves `previous` where they were. */
static void extrapolate(cpr_candidate *candidate)
{
    cpr_factors *model = &candidate->model;
    double *now = model->weights, *before = candidate->previous.weights;
    double step = (double)candidate->momentum.streak / (double)(candidate->momentum.streak + 2);
    memcpy(before, now, model->rank * sizeof *now);
    for (size_t i = model->rank; i < model->n_values; i++) {
        double value = now[i];
        now[i] += step * (value - before[i]);
        before[i] = value;
    }

    for (int mode = 0; mode < model->order; mode++) {
        unsigned kinds = candidate->solver.constraints.of[mode];
        if (kinds & CPR_FIXED)
            continue;
        for (size_t r = 0; kinds && r < model->rank; r++)
            cpr_project_column(kinds, model->factor[mode] + r * model->size[mode],
                               model->size[mode], candidate->solver.scratch);
        cpr_factors_set_mode(model, mode, model->factor[mode]);
    }
    memcpy(now, before, model->rank * sizeof *now);
}

/* Extrapolation lives on small differences in fit. Single precision serves while its noise hides
 * neither those nor the residual. */
static cpr_precision precision_for(const cpr_als *als, const cpr_candidate *candidate)
{
    const cpr_stopping_rules *rules = &als->rules;
    double misfit = fmin(1 - candidate->momentum.fit, 1);
    double change = rules->tolerance > 0 ? cpr_least_change(rules, 1 - misfit) : 1e-3 * misfit;
    return !als->extrapolates || 2 * misfit * change > SINGLE_NOISE ? als->data->precision
                                                                    : CPR_DOUBLE;
}

/* ---- Iterations ---- */

/* `to_beat` is the objective that the iteration must reach, or else be taken back. */
static void end_iteration(const cpr_als *als, cpr_candidate *candidate, double fit, double to_beat)
{
    cpr_equations_source *source = als->source;
    cpr_outcome estimate =
        source->estimate ? source->estimate(source, candidate) : (cpr_outcome){0};
    fit = source->estimate ? estimate.fit : fit;

    double objective = cpr_penalized_fit(als->data, candidate, fit);
    cpr_momentum *momentum = &candidate->momentum;
    if (leaps(als, candidate) && !(objective >= to_beat)) {
        cpr_factors_copy(&candidate->model, &candidate->previous);
        momentum->streak = 0;
        objective = NAN;
    } else {
        *momentum = (cpr_momentum){momentum->streak + 1, fit};
    }

    bool is_best =
        cpr_convergence_step(&candidate->convergence, &als->rules, momentum->fit, objective);
    if (!source->estimate) {
        candidate->outcome.fit = momentum->fit;
    } else if (is_best) {
        candidate->outcome = estimate;
        cpr_factors_copy(&candidate->best, &candidate->model);
    }

    if (candidate->history)
        cpr_history_add(candidate->history, candidate->convergence.iterations, momentum->fit);
    candidate->extra_ridge *= candidate->extra_ridge > LEAST_EXTRA_RIDGE ? RIDGE_FADING : 0;
}

/* Takes a candidate through the modes that the source serves, which may span two iterations. */
static void advance(const cpr_als *als, cpr_candidate *candidate, int mode, int n_modes)
{
    int order = als->data->order;
    assert(!als->extrapolates || (mode == 0 && n_modes == order));

    while (n_modes > 0 && candidate->convergence.stop == CPR_GOING) {
        double before = cpr_penalized_fit(als->data, candidate, candidate->momentum.fit);
        if (leaps(als, candidate))
            extrapolate(candidate);
        else if (als->extrapolates)
            cpr_factors_copy(&candidate->previous, &candidate->model);

        int count = n_modes < order - mode ? n_modes : order - mode;
        double fit = cpr_als_update(als, candidate, mode, count, precision_for(als, candidate));
        if (mode + count == order)
            end_iteration(als, candidate, fit, before);

        n_modes -= count;
        mode = 0;
    }
}

bool cpr_als_run(const cpr_als *als, cpr_candidates candidates)
{
    cpr_context *context = als->data->context;
    cpr_equations_source *source = als->source;
    uint64_t order = (uint64_t)als->data->order, own_mode = 0;
    uint64_t *mode = als->next_mode ? als->next_mode : &own_mode;

    for (bool is_going = cpr_is_any_going(candidates); is_going;) {
        int n_modes = source->prepare ? source->prepare(source, (int)*mode) : (int)order;
        if (n_modes == 0)
            return false;
        for (size_t t = 0; t < candidates.count; t++)
            if (!als->is_shared || cpr_is_own_task(context, t))
                advance(als, &candidates.at[t], (int)*mode, n_modes);
        if (als->is_shared && !cpr_exchange_candidates(als->data, candidates, 1))
            return false;

        /* There is no checkpoint after the last iteration: a run that resumed from it would skip
         * this step, and the next one would take this step's state for its own. */
        is_going = cpr_is_any_going(candidates);
        *mode = is_going ? (*mode + (uint64_t)n_modes) % order : 0;
        cpr_step progress = cpr_als_progress(candidates, als->phase, als->rules.max_iterations);
        if ((is_going || context->is_abandoning) && !cpr_report_step(context, progress))
            return false;
    }
    return true;
}

/* A model whose fit is not known yet, or that has a new component, first iterates without the
 * shapes. They would hold a random column near where it is, or make it 0. */
static void introduce(const cpr_als *als, cpr_candidate *candidate)
{
    cpr_solver *solver = &candidate->solver;
    cpr_constraints constraints = solver->constraints;
    cpr_factors *model = &candidate->model;
    cpr_hold_fixed(&constraints, model);
    if (!cpr_modes_with(&constraints, CPR_SHAPES) ||
        (candidate->momentum.fit > 0 && cpr_factors_count_nonzero(model) == model->rank))
        return;

    solver->constraints = cpr_without_shapes(&constraints);
    for (int i = 0; i < SHAPELESS_ITERATIONS; i++)
        candidate->momentum.fit =
            cpr_als_update(als, candidate, 0, model->order, als->data->precision);
    solver->constraints = constraints;
    cpr_impose_shapes(&constraints, model, solver->scratch);
}

bool cpr_als_run_afresh(const cpr_als *als, cpr_candidate *candidate)
{
    introduce(als, candidate);
    candidate->convergence.iterations = 0;
    cpr_convergence_restart(&candidate->convergence, &als->rules);
    return cpr_als_run(als, (cpr_candidates){candidate, 1});
}

double cpr_als_work(const cpr_als *als, const cpr_factors *model)
{
    /* Each row of a factor takes part in a Gram matrix, two substitutions and the residual. */
    double solves = 3 * (double)model->rank * (double)model->n_values;
    for (int mode = 0; als->constraints && mode < model->order; mode++)
        solves += cpr_rule_work(als->constraints->of[mode], model->rank, model->size[mode]);
    return als->source->work(als->source, model->rank) + solves + SOLVE_OVERHEAD * model->order;
}

bool cpr_is_any_going(cpr_candidates candidates)
{
    for (size_t t = 0; t < candidates.count; t++)
        if (candidates.at[t].convergence.stop == CPR_GOING)
            return true;
    return false;
}

cpr_step cpr_als_progress(cpr_candidates candidates, const char *phase, int64_t max_iterations)
{
    cpr_step step = {phase, "iterations", 0, (uint64_t)max_iterations, NAN};
    for (const cpr_candidate *each = candidates.at; each < candidates.at + candidates.count;
         each++) {
        step.done = cpr_max(step.done, (size_t)each->convergence.iterations);
        if (each->convergence.iterations > 0)
            step.fit = fmax(step.fit, each->outcome.fit);
    }
    return step;
}
