#include "engine/methods/search.h"

#include <string.h>

#include "engine/methods/core_start.h"
#include "engine/sampling/subspace.h"
#include "kernels/random.h"

enum {
    SUBSPACE_ROUNDS = 2,
    SUBSPACE_FIBERS = 1024,
    NOISY_ITERATIONS = 100,
    LEAST_NOISY_ITERATIONS = 10,
    ITERATIONS_A_SIZE = 4,
    SETTLING_ITERATIONS = 30,
    TRYOUT_ITERATIONS = 8,
    START_LIMIT = 6
};
/* Multiplications that take no time to speak of, and what one solve costs beside its own. */
static const double FREE_WORK = 4e8, SOLVE_OVERHEAD = 3e4;
/* Beyond that, the search may do as much arithmetic as this many exact passes. */
static const double PASSES_OF_WORK = 12;

static size_t subspace_bytes(const cpr_run *run)
{
    size_t most = 0;
    for (int mode = 0; mode < run->order; mode++) {
        cpr_arena arena = {0};
        cpr_subspace_carve(&(cpr_subspace){0}, &arena, run->shape[mode], run->max_rank, 0);
        most = cpr_max(most, arena.bytes);
    }
    return most;
}

static void carve(cpr_search *search, cpr_arena *arena, const cpr_summary_plan *plan)
{
    const cpr_run *run = search->run;
    cpr_factors best;
    cpr_factors_carve(&search->sketch.tables, arena, run->order, plan->buckets, run->max_rank);
    cpr_factors_carve(&best, arena, run->order, run->shape, run->max_rank);
    search->best = best.weights;
}

size_t cpr_search_bytes(cpr_run *run, const cpr_summary_plan *plan)
{
    cpr_arena arena = {0};
    carve(&(cpr_search){.run = run}, &arena, plan);
    return arena.bytes + cpr_sampled_bytes(run) +
           cpr_max(subspace_bytes(run), cpr_core_start_bytes(run, plan->buckets));
}

bool cpr_search_open(cpr_search *search, cpr_run *run, const cpr_summary *summary)
{
    *search = (cpr_search){.run = run, .summary = summary, .sketch = {.sampled = &search->sampled}};
    cpr_arena arena = {0};
    carve(search, &arena, &summary->plan);
    if (!cpr_arena_open(run->context, &arena))
        return false;
    search->memory = arena.base;
    carve(search, &arena, &summary->plan);
    if (!cpr_sampled_open(&search->sampled, run))
        return false;
    if (summary->plan.buckets[0])
        cpr_evidence_add_sketch(&search->sketch, &summary->sketch);
    search->both = search->sketch;
    /* A sketch has zeros for missing entries, so it can give the start but not the answer. */
    if (run->totals.n_missing)
        search->both.n_views = 0;
    cpr_evidence_add(&search->both, summary->bank);
    if (!summary->plan.buckets[0])
        search->sketch = search->both;
    return true;
}

void cpr_search_close(cpr_search *search)
{
    cpr_sampled_close(&search->sampled);
    cpr_free(search->memory);
    search->memory = NULL;
}

static bool start_from_subspace(cpr_run *run, const cpr_fibers *fibers, cpr_trial *trial)
{
    cpr_subspace subspace;
    cpr_arena arena = {0};
    cpr_subspace_carve(&subspace, &arena, fibers->length, trial->model.rank, 0);
    if (!cpr_arena_open(run->context, &arena))
        return false;
    cpr_subspace_carve(&subspace, &arena, fibers->length, trial->model.rank, 0);
    for (int round = 0; round < (cpr_subspace_is_exact(&subspace) ? 1 : SUBSPACE_ROUNDS); round++) {
        cpr_subspace_begin_round(&subspace, round,
                                 cpr_key(trial->seed, CPR_DRAW_SUBSPACE, 0, fibers->mode));
        cpr_subspace_add(&subspace, run->team, fibers, cpr_min(fibers->count, SUBSPACE_FIBERS),
                         1 / sqrt(run->totals.energy));
    }
    cpr_subspace_finish(&subspace, trial->model.factor[fibers->mode]);
    cpr_free(arena.base);
    return true;
}

/* Counts one iteration on `samples` fibers from each view. */
static bool spend(cpr_search *search, const cpr_evidence *evidence, const cpr_trial *trial,
                  size_t samples)
{
    search->work_left -= cpr_evidence_work(evidence, trial->model.rank, samples) +
                         SOLVE_OVERHEAD * search->run->order;
    return cpr_report_step(search->run->context, (cpr_step){"searching the summary", "iterations",
                                                            ++search->iterations, 0, NAN});
}

/* Gives up early on a model that is not on its way past `rival`. */
static bool settle(cpr_search *search, cpr_evidence *evidence, cpr_trial *trial, double rival,
                   double *fit)
{
    cpr_momentum momentum = CPR_NO_MOMENTUM;
    cpr_rules rules = {.max_iterations = SETTLING_ITERATIONS,
                       .tolerance = 1e-5,
                       .calm_iterations = 2,
                       .patience = 4};
    cpr_course course = {0};
    cpr_course_restart(&course, &rules);
    while (course.stop == CPR_GOING && (course.iterations < TRYOUT_ITERATIONS ||
                                        (momentum.fit > rival && search->work_left > 0))) {
        cpr_course_step(&course, &rules, cpr_iterate_on_all(evidence, trial, &momentum));
        if (!spend(search, evidence, trial, SIZE_MAX))
            return false;
    }
    *fit = momentum.fit;
    return true;
}

/* Many iterations on few fibers, whose noise helps to leave swamps, then on more and more. */
static bool descend(cpr_search *search, cpr_trial *trial, uint64_t start, double *fit)
{
    cpr_evidence *sketch = &search->sketch;
    size_t most = cpr_evidence_count(sketch),
           samples = cpr_run_samples(search->run, trial->model.rank);
    double reserve = search->work_left / 2;
    for (uint64_t i = 1; samples < most; i++) {
        cpr_iterate_on_some(sketch, trial, samples,
                            cpr_key(trial->seed, CPR_DRAW_PICKS, start << 32 | i, 0));
        if (!spend(search, sketch, trial, samples))
            return false;
        bool grows =
            i >= NOISY_ITERATIONS || (i >= LEAST_NOISY_ITERATIONS && search->work_left < reserve);
        if (grows && i % ITERATIONS_A_SIZE == 0)
            samples *= 3;
    }
    return settle(search, sketch, trial, -INFINITY, fit);
}

/* Keeps the trial's model if it beats the best, and otherwise goes back to the best. */
static void keep_better(cpr_search *search, cpr_trial *trial, double fit)
{
    size_t bytes = trial->model.n_values * sizeof(double);
    if (fit <= search->best_fit) {
        memcpy(trial->model.weights, search->best, bytes);
        return;
    }
    search->best_fit = fit;
    memcpy(search->best, trial->model.weights, bytes);
}

/* A poor minimum usually spends a component on noise, or two on one. Started afresh, the component
 * that the others can best do without goes for the largest thing left in the residual. */
static bool replace_weakest(cpr_search *search, cpr_trial *trial)
{
    cpr_factors *model = &trial->model;
    for (size_t round = 0; round < model->rank && search->work_left > 0; round++) {
        double before = search->best_fit, fit;
        size_t weakest = cpr_solver_least_needed(&trial->solver, model, search->run->square);
        cpr_trial_randomize(trial, &trial->spare, ++search->iterations << 8);
        model->weights[weakest] = 0;
        for (int mode = 0; mode < model->order; mode++) {
            size_t size = model->size[mode];
            memcpy(model->factor[mode] + weakest * size, trial->spare.factor[mode],
                   size * sizeof(double));
        }
        if (!settle(search, &search->sketch, trial, before, &fit))
            return false;
        /* A gain within the sketch's own noise says nothing about the tensor. */
        bool gains = fit - before > 0.005 * (1 - before) + 1e-6;
        keep_better(search, trial, gains ? fit : -INFINITY);
        if (!gains)
            break;
    }
    return true;
}

/* Leaves the trial with the best model there is, or else with the singular vectors. */
static bool start_from_subspaces(cpr_search *search, cpr_trial *trial, bool *is_best)
{
    cpr_run *run = search->run;
    cpr_factors *model = &trial->model;
    bool has_core = cpr_core_start_suits(run, search->summary->plan.buckets, model->rank);
    /* ALS solves mode 0 first, so only the core has a use for its vectors. */
    for (int mode = !has_core; mode < run->order; mode++)
        if (!start_from_subspace(run, &search->sketch.views[0].fibers[mode], trial))
            return false;
    if (!has_core)
        return true;
    cpr_factors_copy(&trial->spare, model);
    if (!cpr_core_start(&search->sketch, trial, is_best))
        return false;
    if (!*is_best)
        cpr_factors_copy(model, &trial->spare);
    return true;
}

bool cpr_search_start(cpr_search *search, cpr_trial *trial)
{
    cpr_run *run = search->run;
    double pass_work = (double)cpr_layout_entries(&run->source->layout) * (double)trial->model.rank;
    double allowed = FREE_WORK + PASSES_OF_WORK * pass_work, fit;
    bool is_chosen = run->options.start != CPR_START_AUTO || !trial->is_first;
    search->work_left = allowed;
    search->best_fit = -INFINITY;
    search->iterations = 0;
    bool is_best = false;
    if (!is_chosen && !start_from_subspaces(search, trial, &is_best))
        return false;
    if (is_best)
        return true;
    cpr_factors_make_nonnegative(&trial->model, run->options.nonnegative, false);
    /* Further starts, at random, only while they are all but free. */
    for (uint64_t start = 0; start == 0 || (!is_chosen && start < START_LIMIT &&
                                            allowed - search->work_left < FREE_WORK / 2);
         start++) {
        if (start > 0)
            cpr_trial_randomize(trial, &trial->model, start);
        if (!descend(search, trial, start, &fit))
            return false;
        keep_better(search, trial, start == 0 || fit > search->best_fit + 1e-6 ? fit : -INFINITY);
    }
    return replace_weakest(search, trial) && settle(search, &search->both, trial, -INFINITY, &fit);
}
