#include "engine/fit/run.h"

#include <math.h>
#include <string.h>

#include "engine/model/svd.h"

static const double LEAST_SAMPLES = 40;

static void carve(cpr_run *run, cpr_arena *arena)
{
    for (size_t t = 0; t < run->n_candidates; t++) {
        cpr_candidate *candidate = &run->candidates[t];
        size_t rank = candidate->model.rank;
        cpr_factors_carve(&candidate->model, arena, run->order, run->shape, rank);
        cpr_factors_carve(&candidate->spare, arena, run->order, run->shape, rank);
        cpr_solver_carve(&candidate->solver, arena, rank);
        candidate->solver.nonnegative = run->options.nonnegative;
        candidate->slice_residuals = cpr_carve(arena, run->n_slices, sizeof(double));
    }
    run->solved = cpr_carve(arena, cpr_times(cpr_run_sum_rows(run, run->max_rank), run->longest),
                            sizeof(double));
    run->square = cpr_carve(arena, 2 * run->max_rank * run->max_rank, sizeof(double));
}

bool cpr_run_seeks_svd(const cpr_run *run)
{
    return cpr_is_matrix(run->order, run->shape) && !run->options.nonnegative &&
           !run->totals.n_missing;
}

/* A real basis only mixes the models, and its buffers must not make plans depend on the threads. */
static int basis_threads(const cpr_run *run)
{
    return cpr_run_is_complex(run) ? run->context->threads : 1;
}

size_t cpr_run_plan(cpr_run *run, size_t closing_bytes)
{
    cpr_source *source = run->source;
    run->order = source->layout.order;
    cpr_layout_by_mode(&source->layout, source->layout.size, run->shape);
    run->n_slices = 0;
    for (int mode = 0; mode < run->order; mode++) {
        run->longest = cpr_max(run->longest, run->shape[mode]);
        run->n_slices += run->shape[mode];
    }
    if (run->is_ridge_auto && cpr_run_seeks_svd(run)) {
        run->is_ridge_auto = false;
        run->ridge = 0;
    }
    for (size_t t = 0; t < run->n_candidates; t++) {
        run->max_rank = cpr_max(run->max_rank, run->candidates[t].model.rank);
        cpr_convergence_restart(&run->candidates[t].convergence, &run->rules);
        run->candidates[t].ridge = run->ridge;
    }
    run->precision = cpr_choose_precision(&source->layout, run->totals.squared_norm);
    cpr_survey_init(&run->survey, source, &source->layout, &source->grid);

    cpr_arena arena = {0};
    carve(run, &arena);
    /* A method takes all that is left for samples, so it must not count on the last byte. */
    return arena.bytes +
           cpr_basis_bytes(&run->tensor->mixing, &source->layout, basis_threads(run)) +
           cpr_max(run->method->least_bytes(run), closing_bytes) + 256 * CPR_KIB;
}

bool cpr_run_open(cpr_run *run, size_t closing_bytes)
{
    if (!cpr_memory_require(run->context, cpr_run_plan(run, closing_bytes), "this fit"))
        return false;
    cpr_arena arena = {0};
    carve(run, &arena);
    if (!cpr_arena_open(run->context, &arena))
        return false;
    run->memory = arena.base;
    carve(run, &arena);
    run->basis = cpr_basis_of(&run->tensor->mixing, false);
    run->sweep = cpr_sweep_open(run->source);
    run->team = cpr_team_open(run->context, run->context->threads);
    return run->sweep && run->team && cpr_run_register_state(run) &&
           (!run->basis.mixing.kind ||
            cpr_basis_open(&run->basis, run->context, &run->source->layout, basis_threads(run)));
}

void cpr_run_close(cpr_run *run)
{
    cpr_basis_close(&run->basis);
    cpr_team_close(run->team);
    cpr_sweep_close(run->sweep);
    cpr_free(run->memory);
}

bool cpr_run_add_survey(cpr_run *run, cpr_pass *pass, cpr_registrar *registrar)
{
    if (run->totals.squared_norm > 0)
        return true;
    memmove(pass->consumers + 1, pass->consumers, sizeof pass->consumers - sizeof(cpr_consumer *));
    pass->consumers[0] = &run->survey.consumer;
    return cpr_survey_register(&run->survey, pass, registrar);
}

bool cpr_run_adopt_survey(cpr_run *run, const cpr_survey *survey)
{
    if (!cpr_survey_conclude(survey))
        return false;
    run->totals = survey->totals;
    run->precision = cpr_choose_precision(&run->source->layout, run->totals.squared_norm);
    return true;
}

bool cpr_run_pass(cpr_run *run, cpr_pass *pass)
{
    return cpr_sweep_run(run->sweep, pass) &&
           (pass->consumers[0] != &run->survey.consumer || cpr_run_adopt_survey(run, &run->survey));
}

size_t cpr_run_gather_bytes(cpr_run *run)
{
    cpr_consumer gather = {0};
    return cpr_pass_bytes(run->source, &(cpr_pass){.consumers = {&run->survey.consumer, &gather}});
}

bool cpr_run_cache_if_room(cpr_run *run, size_t other_bytes)
{
    return run->source->backend == CPR_BACKEND_MEMORY ||
           cpr_cache_bytes(run->source) + other_bytes > cpr_memory_left(run->context) ||
           cpr_sweep_enable_cache(run->sweep);
}

cpr_objective cpr_run_objective(const cpr_run *run)
{
    double entries = (double)cpr_layout_entries(&run->source->layout);
    return (cpr_objective){run->totals.squared_norm, 1 - (double)run->totals.n_missing / entries};
}

double cpr_run_fit_of(const cpr_run *run, double residual_squared_norm)
{
    return cpr_fit_of(cpr_run_objective(run), residual_squared_norm);
}

cpr_candidate *cpr_best_candidate(const cpr_run *run, size_t first)
{
    cpr_candidate *best = &run->candidates[first];
    for (size_t t = first + 1; t < first + run->n_starts; t++)
        if (run->candidates[t].outcome.fit > best->outcome.fit || isnan(best->outcome.fit))
            best = &run->candidates[t];
    return best;
}

bool cpr_candidate_step(const cpr_run *run, cpr_candidate *candidate, double fit)
{
    bool is_best = cpr_convergence_step(&candidate->convergence, &run->rules, fit,
                                        cpr_candidate_penalized_fit(run, candidate, fit));
    cpr_history_add(&candidate->history, candidate->convergence.iterations, fit);
    return is_best;
}

double cpr_candidate_penalized_fit(const cpr_run *run, const cpr_candidate *candidate, double fit)
{
    return cpr_penalized_fit(cpr_run_objective(run), candidate->ridge, &candidate->model, fit);
}

double cpr_candidate_diagonal(const cpr_run *run, const cpr_candidate *candidate)
{
    double fit = candidate->convergence.iterations > 0 ? candidate->outcome.fit : NAN;
    return cpr_ridge_diagonal(cpr_run_objective(run), candidate->ridge, fit);
}

cpr_als cpr_candidate_als(const cpr_run *run, cpr_candidate *candidate,
                          cpr_equations_source *source)
{
    return (cpr_als){.context = run->context,
                     .source = source,
                     .objective = cpr_run_objective(run),
                     .least_precision = run->precision,
                     .solver = &candidate->solver,
                     .mttkrp = run->solved,
                     .model = candidate->model,
                     .previous = candidate->spare,
                     .momentum = CPR_NO_MOMENTUM,
                     .ridge = candidate->ridge};
}

void cpr_candidate_randomize(const cpr_candidate *candidate, cpr_factors *model, uint64_t round)
{
    cpr_factors_randomize(model, candidate->seed, round);
    cpr_factors_make_nonnegative(model, candidate->solver.nonnegative, false);
}

double cpr_run_sparseness(const cpr_run *run)
{
    const double limit = 20;
    size_t entries = cpr_layout_entries(&run->source->layout);
    return fmin((double)entries / (double)(entries - run->totals.n_missing), limit);
}

bool cpr_run_is_going(const cpr_run *run)
{
    for (size_t t = 0; t < run->n_candidates; t++)
        if (run->candidates[t].convergence.stop == CPR_GOING)
            return true;
    return false;
}

cpr_step cpr_run_step(const cpr_run *run, const char *phase)
{
    cpr_step step = {phase, "iterations", 0, (uint64_t)run->rules.max_iterations, NAN};
    for (size_t t = 0; t < run->n_candidates; t++) {
        const cpr_convergence *convergence = &run->candidates[t].convergence;
        step.done = cpr_max(step.done, (size_t)convergence->iterations);
        if (isfinite(convergence->best_fit))
            step.fit = fmax(step.fit, convergence->best_fit);
    }
    return step;
}

size_t cpr_run_samples(const cpr_run *run, size_t rank)
{
    if (run->options.samples)
        return (size_t)run->options.samples;
    return (size_t)lround(fmax(10 * (double)rank * log((double)rank), LEAST_SAMPLES) *
                          cpr_run_sparseness(run));
}
