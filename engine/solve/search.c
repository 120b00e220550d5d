#include "engine/solve/search.h"

#include <math.h>
#include <string.h>

/* A descent begins under a heavy ridge, which keeps it out of swamps. */
static const double FIRST_RIDGE = 0.1, HEAVIEST_RIDGE = 3;
/* That takes this many iterations to fade. A new component shows its worth in fewer. */
enum { FADING_ITERATIONS = 22, TRYOUT_ITERATIONS = 8, START_LIMIT = 8, FAILURE_LIMIT = 32 };
/* Of the misfit: a restart that gains less shows that nothing large was missing. */
static const double LEAST_GAIN = 5e-3;

typedef struct {
    const cpr_search *search;
    cpr_als als; /* on the current model */
    double iterations_left;
    double best_objective, best_fit;
    uint64_t n_draws;
} state;

/* At least `least` iterations unless it converges, and more while the work lasts. */
static bool descend(state *self, int64_t least, int64_t most)
{
    cpr_stopping_rules rules = self->search->rules;
    rules.max_iterations = (int64_t)fmax((double)least, fmin(self->iterations_left, (double)most));
    cpr_convergence convergence = {0};
    cpr_convergence_restart(&convergence, &rules);
    bool ok = cpr_als_iterate(&self->als, &rules, &convergence, NULL, "searching for a start");
    self->iterations_left -= (double)convergence.iterations;
    return ok;
}

/* Returns what the current model gains over the best, which it then replaces. */
static double keep_if_best(state *self)
{
    self->als.extra_ridge = 0;
    double objective = cpr_als_penalized_fit(&self->als), gain = objective - self->best_objective;
    if (!(gain > 0) && isfinite(self->best_objective))
        return 0;
    self->best_objective = objective;
    self->best_fit = self->als.momentum.fit;
    memcpy(self->search->best.weights, self->als.model.weights,
           self->als.model.n_values * sizeof(double));
    return gain;
}

static void draw(state *self, cpr_factors *model)
{
    cpr_factors_randomize(model, self->search->seed, ++self->n_draws);
    cpr_factors_make_nonnegative(model, self->als.solver->nonnegative, false);
}

static bool try_start(state *self, int64_t least)
{
    self->als.momentum = (cpr_momentum){.fit = 0};
    self->als.extra_ridge = FIRST_RIDGE;
    if (!descend(self, least > FADING_ITERATIONS ? least : FADING_ITERATIONS,
                 self->search->rules.max_iterations))
        return false;
    keep_if_best(self);
    return true;
}

/* A new component may find again what the old one held, so it gets a few tries whatever the work.
 * With missing entries, tries are too dear for that. */
static size_t tries_at_weakest(const state *self)
{
    return self->als.objective.observed_share < 1 ? 1 : 3;
}

/* A poor minimum usually spends a component on noise, or two on one. Started afresh, the component
 * that the others can best do without goes for the largest thing left in the residual. */
static bool try_new_component(state *self, size_t n_failures, double *gain)
{
    cpr_als *als = &self->als;
    cpr_factors *model = &als->model;
    cpr_factors_copy(model, &self->search->best);
    size_t weakest = cpr_solver_least_needed(als->solver, model, self->search->square);
    /* One that hides among missing entries only looks strong, so the others get their turns. */
    weakest = (weakest + n_failures / tries_at_weakest(self)) % model->rank;

    draw(self, &als->previous);
    model->weights[weakest] = 0;
    for (int mode = 0; mode < model->order; mode++)
        memcpy(model->factor[mode] + weakest * model->size[mode], als->previous.factor[mode],
               model->size[mode] * sizeof(double));

    als->momentum = (cpr_momentum){.fit = self->best_fit};
    /* Where most entries are missing, only a heavy ridge keeps it from settling on a few. */
    als->extra_ridge = fmin(FIRST_RIDGE * (1 / als->objective.observed_share - 1), HEAVIEST_RIDGE);
    int64_t tryout = als->extra_ridge > FIRST_RIDGE ? 2 * TRYOUT_ITERATIONS : TRYOUT_ITERATIONS;
    if (!descend(self, tryout, tryout))
        return false;

    als->extra_ridge = 0;
    bool leads = cpr_als_penalized_fit(als) > self->best_objective;
    if (leads && !descend(self, 0, self->search->rules.max_iterations))
        return false;
    *gain = keep_if_best(self);
    return true;
}

static bool replace_weak_components(state *self)
{
    size_t n_failures = 0;
    for (size_t n_gains = 0; n_gains < self->als.model.rank;) {
        double gain;
        if (!try_new_component(self, n_failures, &gain))
            return false;
        if (gain > LEAST_GAIN * (1 - self->best_fit) + 1e-7)
            n_gains++;
        else if (++n_failures == FAILURE_LIMIT || (n_failures >= tries_at_weakest(self) &&
                                                   self->iterations_left < TRYOUT_ITERATIONS))
            break;
    }
    return true;
}

bool cpr_search_run(const cpr_search *search, cpr_als *als)
{
    state self = {.search = search,
                  .als = *als,
                  .iterations_left = search->work / cpr_als_work(als),
                  .best_objective = -INFINITY};
    self.als.model = search->current;
    cpr_factors_copy(&self.als.model, &als->model);

    /* Another start is worth making only if half of the work would see it through. */
    double allowed = self.iterations_left;
    bool ok = try_start(&self, search->first_iterations);
    for (int n_starts = 1;
         ok && search->tries_other_starts && n_starts < START_LIMIT &&
         (allowed - self.iterations_left) * (n_starts + 1) / n_starts < allowed / 2;
         n_starts++) {
        draw(&self, &self.als.model);
        ok = try_start(&self, 0);
    }
    if (!ok || !replace_weak_components(&self))
        return false;

    cpr_factors_copy(&als->model, &search->best);
    als->momentum = (cpr_momentum){.fit = self.best_fit};
    return true;
}
