#include "engine/fit/refine.h"

#include <math.h>

#include "engine/model/untangle.h"
#include "engine/solve/search.h"

/* ALS gains about 1 / n^2 in its n-th iteration, so a tolerance of (work / W)^2 ends a fit after
 * work in proportion to W, whatever one iteration takes. W is half an exact iteration, or at least
 * this, which is more with missing entries since such fits crawl for long before they gain again.
 */
static const double PATIENT_WORK = 1e9;
static const double PATIENT_WORK_WITH_MISSING = 2.5e10;
/* The share of W that the search may take, and that of its least value for letting the ridge go. */
static const double SIDE_SHARE = 0.03;
/* As shares of the misfit. */
static const double TIGHTEST_TOLERANCE = 1e-6;
static const double LOOSEST_TOLERANCE = 6e-4;
/* A model that settles with more cancellation than this goes on under a heavier ridge. */
static const double MOST_CANCELLATION = 8, RIDGE_GROWTH = 2, HEAVIEST_RIDGE = 0.1;

void cpr_refiner_carve(cpr_refiner *self, cpr_arena *arena, cpr_run *run, const size_t *shape)
{
    self->run = run;
    for (int i = 0; i < 2; i++)
        self->scratch[i] = cpr_carve_model(arena, run->order, shape, run->max_rank);
}

bool cpr_refiner_register(cpr_refiner *self)
{
    cpr_context *context = self->run->context;
    cpr_als *als = &self->als;
    return cpr_checkpoint_register(context, "momentum", &als->momentum, sizeof als->momentum) &&
           cpr_checkpoint_register(context, "ridge", &als->ridge, sizeof als->ridge) &&
           ((als->ridge >= 0 && (uint64_t)als->momentum.streak < INT64_MAX / 2) ||
            cpr_fail_checkpoint(context, "momentum"));
}

static cpr_factors scratch_model(const cpr_refiner *self, int number)
{
    const cpr_factors *like = &self->als.model;
    return cpr_factors_at(self->scratch[number], like->order, like->size, like->rank);
}

/* ---- How much work is worth doing ---- */

static double least_patient_work(const cpr_run *run)
{
    return run->totals.n_missing ? PATIENT_WORK_WITH_MISSING : PATIENT_WORK;
}

static double patient_work(const cpr_refiner *self)
{
    size_t entries = cpr_layout_entries(&self->run->source->layout);
    return fmax((double)entries * (double)self->als.model.rank, least_patient_work(self->run));
}

static cpr_stopping_rules default_rules(const cpr_refiner *self)
{
    cpr_stopping_rules rules = cpr_auto_method.default_rules;
    rules.tolerance = pow(cpr_als_work(&self->als) / patient_work(self), 2);
    rules.tolerance = fmin(fmax(rules.tolerance, TIGHTEST_TOLERANCE), LOOSEST_TOLERANCE);
    rules.is_relative = true;
    return rules;
}

static cpr_stopping_rules rules_of(const cpr_refiner *self)
{
    cpr_stopping_rules rules = self->run->rules;
    if (self->run->options.tolerance == 0) {
        rules.tolerance = default_rules(self).tolerance;
        rules.is_relative = true;
    }
    return rules;
}

/* ---- The start ---- */

static bool is_own_choice(const cpr_run *run, const cpr_candidate *candidate)
{
    return candidate->is_first && run->options.start == CPR_START_AUTO;
}

void cpr_refiner_start(cpr_refiner *self, const cpr_candidate *candidate, const cpr_bases *bases)
{
    cpr_factors *model = &self->als.model;
    cpr_factors_randomize(model, candidate->seed, 0);
    if (candidate->is_first && self->run->options.start != CPR_START_RANDOM)
        cpr_bases_start_model(bases, model);
    cpr_factors_make_nonnegative(model, candidate->solver.nonnegative, false);
}

static void turn_to(cpr_refiner *self, cpr_candidate *candidate)
{
    cpr_als *als = &self->als;
    cpr_als fresh = cpr_candidate_als(self->run, candidate, als->source);
    fresh.model = als->model;
    fresh.previous = als->previous;
    fresh.ridge = self->run->cursor.is_midway ? als->ridge : self->run->ridge;
    if (self->run->cursor.is_midway)
        fresh.momentum = als->momentum;
    *als = fresh;
}

bool cpr_refiner_search(cpr_refiner *self, cpr_candidate *candidate, bool converges)
{
    const cpr_run *run = self->run;
    turn_to(self, candidate);
    cpr_search search = {.seed = candidate->seed,
                         .tries_other_starts = is_own_choice(run, candidate),
                         .rules = default_rules(self),
                         .work = SIDE_SHARE * patient_work(self) * cpr_run_sparseness(run),
                         .current = scratch_model(self, 0),
                         .best = scratch_model(self, 1),
                         .square = run->square};
    search.first_iterations = converges ? search.rules.max_iterations : 0;
    if (!cpr_search_run(&search, &self->als))
        return false;
    candidate->outcome.fit = self->als.momentum.fit;
    return true;
}

/* ---- The ridge ---- */

/* The cancellation, unless the model hides still larger values among the missing entries. */
static double excess_of(const cpr_run *run, const cpr_factors *model)
{
    return fmax(cpr_factors_cancellation(model, run->square),
                cpr_relative_weights(cpr_run_objective(run), model));
}

static bool may_adjust_ridge(const cpr_run *run, const cpr_candidate *candidate)
{
    return run->is_ridge_auto && (candidate->convergence.stop == CPR_STOP_TOLERANCE ||
                                  candidate->convergence.stop == CPR_STOP_PATIENCE);
}

/* Where a best model exists, the answer should be that one. So a copy goes on without the ridge,
 * for as long as that is free, and is taken if it settles with weights like those that it had. */
static bool let_ridge_go(cpr_refiner *self)
{
    cpr_als copy = self->als;
    copy.model = scratch_model(self, 0);
    copy.ridge = 0;
    copy.momentum.streak = 0;
    cpr_factors_copy(&copy.model, &self->als.model);

    cpr_stopping_rules rules = default_rules(self);
    rules.tolerance = TIGHTEST_TOLERANCE / 10;
    rules.max_iterations =
        (int64_t)fmin(SIDE_SHARE * least_patient_work(self->run) / cpr_als_work(&copy),
                      (double)rules.max_iterations);
    if (rules.max_iterations <= rules.calm_iterations)
        return true;
    cpr_convergence convergence = {0};
    cpr_convergence_restart(&convergence, &rules);
    if (!cpr_als_iterate(&copy, &rules, &convergence, NULL, "trying without the ridge"))
        return false;

    double bound = fmax(MOST_CANCELLATION, 1.25 * excess_of(self->run, &self->als.model));
    if (convergence.stop != CPR_STOP_CAP && excess_of(self->run, &copy.model) < bound) {
        cpr_factors_copy(&self->als.model, &copy.model);
        self->als.ridge = 0;
        self->als.momentum = copy.momentum;
    }
    return true;
}

/* ---- Components that the data does not determine ---- */

/* Which choice is the most localized shows only in the factors at their full size. */
static bool untangle(cpr_refiner *self, cpr_candidate *candidate, double slack,
                     cpr_factors *untangled)
{
    const cpr_bases *bases = self->bases;
    cpr_factors_copy(untangled, &self->als.model);
    if (!bases)
        return cpr_untangle(untangled, slack) > 0;

    cpr_bases_lift_model(bases, untangled, &candidate->spare);
    if (cpr_untangle(&candidate->spare, slack) == 0)
        return false;
    cpr_bases_project_model(bases, &candidate->spare, untangled);
    return true;
}

static void settle_ambiguity(cpr_refiner *self, cpr_candidate *candidate)
{
    const cpr_run *run = self->run;
    /* Magnitudes mean nothing in a mixed basis, and a model that is still moving has no ties. */
    if (run->basis.mixing.kind || run->options.start_model || run->options.nonnegative ||
        candidate->convergence.stop == CPR_STOP_CAP)
        return;

    cpr_als copy = self->als;
    copy.model = scratch_model(self, 0);
    double fit = copy.momentum.fit, misfit = 1 - fit;
    if (!untangle(self, candidate, (0.01 * misfit * misfit + 1e-10) * run->totals.squared_norm,
                  &copy.model))
        return;

    cpr_als_sweep(&copy, CPR_DOUBLE);
    copy.momentum.fit = cpr_als_sweep(&copy, CPR_DOUBLE);
    double allowed = run->options.tolerance != 0 ? run->rules.tolerance : 1e-3 * misfit + 1e-7;
    if (!(copy.momentum.fit >= fit - allowed) ||
        cpr_factors_cancellation(&copy.model, run->square) > MOST_CANCELLATION)
        return;

    cpr_factors_copy(&self->als.model, &copy.model);
    self->als.momentum = copy.momentum;
    if (run->n_candidates == 1)
        cpr_note(run->context,
                 "some components are parallel in all modes but two, so the data does not "
                 "determine them; this model has the most localized of the equally good choices");
}

/* ---- A whole fit ---- */

static bool iterate(cpr_refiner *self, cpr_candidate *candidate, const char *phase)
{
    const cpr_run *run = self->run;
    cpr_als *als = &self->als;
    cpr_stopping_rules rules = rules_of(self);
    for (;;) {
        bool ok = cpr_als_iterate(als, &rules, &candidate->convergence, &candidate->history, phase);
        if (!ok || !may_adjust_ridge(run, candidate) ||
            als->ridge * RIDGE_GROWTH > HEAVIEST_RIDGE ||
            excess_of(run, &als->model) <= MOST_CANCELLATION)
            return ok;

        als->ridge *= RIDGE_GROWTH;
        als->momentum.streak = 0;
        cpr_convergence_restart(&candidate->convergence, &rules);
    }
}

bool cpr_refiner_fit(cpr_refiner *self, cpr_candidate *candidate, bool searches, const char *phase)
{
    cpr_run *run = self->run;
    turn_to(self, candidate);
    if (!run->cursor.is_midway) {
        if (searches && !cpr_refiner_search(self, candidate, false))
            return false;
        cpr_convergence_restart(&candidate->convergence, &run->rules);
        run->cursor.is_midway = true;
    }

    bool ok = iterate(self, candidate, phase) &&
              (!may_adjust_ridge(run, candidate) || let_ridge_go(self));
    if (ok) {
        settle_ambiguity(self, candidate);
        run->cursor.is_midway = false;
    }
    candidate->ridge = self->als.ridge;
    if (isfinite(self->als.momentum.fit))
        candidate->outcome.fit = self->als.momentum.fit;
    return ok;
}

bool cpr_refiner_fit_all(cpr_refiner *self, cpr_fiber_source *fibers, size_t first_searched,
                         const char *phase)
{
    cpr_run *run = self->run;
    self->als.source = &fibers->source;
    for (uint64_t *t = &run->cursor.candidate; *t < run->n_candidates; ++*t) {
        cpr_candidate *candidate = &run->candidates[*t];
        self->als.model = candidate->model;
        self->als.previous = candidate->spare;
        if (!cpr_refiner_fit(self, candidate, *t >= first_searched, phase))
            return false;
    }
    return true;
}
