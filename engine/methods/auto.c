/* The default method: a start from the summary, iterations on a pool of fibers that one pass
 * gathers, and one pass that measures the exact fit and makes the updates that come with it. */
#include "engine/methods/auto.h"

#include "engine/methods/exact.h"
#include "engine/methods/start.h"
#include "engine/methods/untangle.h"

/* A tensor this small is read once and held in memory. */
static const size_t SMALL_BYTES = 32 * CPR_MIB;
/* Unless the user says otherwise: two passes, and more only if something has gone wrong. */
enum { DEFAULT_PASS_LIMIT = 12, FREE_ITERATIONS = 10 };
/* In fit, from the first exact pass and from each later one. */
static const double NOTABLE_GAIN = 5e-3, SLIGHT_GAIN = 1e-4;

/* With missing entries, the fit after an update would take another pass to know. */
static bool makes_updates(const cpr_run *run)
{
    return run->totals.n_missing == 0;
}

static size_t least_bytes(cpr_run *run)
{
    size_t bytes = cpr_max(cpr_start_bytes(run), cpr_summary_step_bytes(run));
    if (run->options.passes == CPR_ZERO)
        return bytes;
    return cpr_max(bytes,
                   cpr_max(cpr_pool_step_bytes(run), cpr_exact_bytes(run, makes_updates(run))));
}

static void settle_ambiguity(cpr_evidence *evidence, cpr_trial *trial)
{
    cpr_run *run = evidence->sampled->run;
    double fit = trial->course.last_fit, misfit = 1 - fit;
    /* Magnitudes mean nothing in a mixed basis, and a model that is still moving has no ties. */
    if (run->basis.mixing.kind || run->options.start_model || run->options.nonnegative ||
        trial->course.stop == CPR_STOP_CAP)
        return;
    cpr_factors_copy(&trial->spare, &trial->model);
    if (!cpr_untangle(&trial->model, (0.01 * misfit * misfit + 1e-10) * run->totals.energy))
        return;
    double allowed = run->options.tolerance != 0 ? run->rules.tolerance : 1e-3 * misfit + 1e-7;
    cpr_iterate_plainly(evidence, trial, fit);
    if (!(cpr_iterate_plainly(evidence, trial, fit) >= fit - allowed))
        cpr_factors_copy(&trial->model, &trial->spare);
    else if (run->n_trials == 1)
        cpr_note(
            run->context,
            "some components are parallel in all modes but two, so the data does not determine "
            "them; this model has the most localized of the equally good choices");
}

bool cpr_refine_all(cpr_evidence *evidence, const char *phase)
{
    cpr_run *run = evidence->sampled->run;
    cpr_cursor *cursor = &run->cursor;
    for (; !cursor->is_refined && cursor->trial < run->n_trials; cursor->trial++) {
        cpr_trial *trial = &run->trials[cursor->trial];
        if (!cursor->is_midway) {
            cursor->momentum = CPR_NO_MOMENTUM;
            cpr_course_restart(&trial->course, &run->rules);
        }
        cursor->is_midway = true;
        while (trial->course.stop == CPR_GOING) {
            cpr_trial_step(run, trial, cpr_iterate_on_all(evidence, trial, &cursor->momentum));
            trial->outcome.fit = cursor->momentum.fit;
            cpr_step step = {phase, "iterations", (uint64_t)trial->course.iterations,
                             (uint64_t)run->rules.max_iterations, cursor->momentum.fit};
            if (!cpr_report_step(run->context, step))
                return false;
        }
        settle_ambiguity(evidence, trial);
        cursor->is_midway = false;
    }
    cursor->trial = 0;
    cursor->is_refined = true;
    return true;
}

/* Whether a gain justifies the pass that it would take to learn the exact fit after it. */
static bool is_worth_a_pass(const cpr_run *run, double gain, double misfit)
{
    bool is_invited = run->cursor.is_small || run->options.passes > 0;
    return run->cursor.passes_left > 0 && gain > 1e-5 &&
           (is_invited || gain > fmin(NOTABLE_GAIN, 0.05 * misfit));
}

/* Takes the updates that a pass over the residual allows, and returns what they gained. */
static double take_updates(cpr_exact_share *share)
{
    const cpr_exact *exact = share->exact;
    const cpr_run *run = exact->run;
    cpr_trial *trial = share->trial;
    double measured = share->contraction.residual_energy, updated = measured;
    for (int i = 0; run->rules.max_iterations > 0 && i < exact->group.n_modes; i++)
        updated = cpr_exact_update(share, (exact->group.first_mode + i) % run->order);
    double measured_fit = cpr_run_fit_of(run, measured), updated_fit = cpr_run_fit_of(run, updated);
    double gain = updated_fit - measured_fit;
    bool is_accurate = cpr_exact_is_accurate(share, updated);
    bool is_taken = gain > 0 && (is_accurate || is_worth_a_pass(run, gain, 1 - measured_fit));
    if (!is_taken && exact->updates)
        cpr_factors_copy(&trial->model, &trial->spare);
    trial->outcome.fit = is_taken ? updated_fit : measured_fit;
    trial->outcome.is_exact = is_accurate || !is_taken;
    trial->outcome.standard_error = 0;
    return is_taken ? gain : 0;
}

/* The group with more values to update. */
static int richer_group(const cpr_exact *exact)
{
    const cpr_run *run = exact->run;
    int64_t lead = 0;
    for (int i = 0; i < run->order; i++) {
        int64_t size = (int64_t)run->shape[(exact->tree.first_mode + i) % run->order];
        lead += i < exact->tree.n_modes ? size : -size;
    }
    return (exact->tree.first_mode + (lead >= 0 ? 0 : exact->tree.n_modes)) % run->order;
}

/* Whether exact passes beyond the first are worth making for this trial. */
static bool goes_on(cpr_run *run, cpr_trial *trial, int64_t n_passes, double gain)
{
    const cpr_rules *rules = &run->rules;
    bool is_invited = run->cursor.is_small
                          ? run->options.tolerance != 0 || n_passes < 2 * FREE_ITERATIONS
                          : run->options.passes > 0;
    /* Samples that misled, or one update that gains much, show that more is to be had. */
    bool is_needed =
        gain > (n_passes == 1 ? NOTABLE_GAIN : SLIGHT_GAIN) ||
        (n_passes <= 2 && cpr_is_clearly_worse(trial->outcome.fit, trial->course.last_fit));
    bool has_settled = n_passes > 1 && gain <= rules->tolerance;
    if (!makes_updates(run) || !(is_needed || (is_invited && !has_settled)) ||
        trial->course.iterations >= rules->max_iterations ||
        (rules->target_fit != 0 && trial->outcome.fit >= rules->target_fit))
        return false;
    if (run->cursor.passes_left == 0) {
        if (is_needed)
            trial->course.stop = CPR_STOP_PASSES;
        return false;
    }
    trial->course.iterations += n_passes % 2 == 0;
    return true;
}

static void judge(const cpr_run *run, cpr_trial *trial)
{
    cpr_outcome *outcome = &trial->outcome;
    double promised = trial->course.last_fit, target = run->rules.target_fit;
    bool is_spent = trial->course.stop == CPR_STOP_PASSES;
    outcome->is_doubtful = cpr_is_clearly_worse(outcome->fit, promised);
    if (target != 0 && outcome->fit >= target)
        trial->course.stop = CPR_STOP_TARGET;
    else if (!is_spent && (outcome->is_doubtful || trial->course.stop == CPR_STOP_TARGET))
        trial->course.stop = CPR_STOP_STALLED;
    if (outcome->is_doubtful)
        cpr_warn(
            run->context,
            "the exact fit at rank %zu, %.4f, is clearly below the %.4f that the samples promised, "
            "so the model may be poor: try %s",
            trial->model.rank, outcome->fit, promised,
            is_spent ? "more --passes" : "a higher rank or a larger --memory");
}

static bool take_pass(cpr_exact *exact, bool *is_going)
{
    cpr_run *run = exact->run;
    cpr_cursor *cursor = &run->cursor;
    if (!cpr_exact_pass(exact, (int)cursor->mode, true, "measuring the exact fit"))
        return false;
    cursor->passes_left -= !cursor->is_small && cursor->passes_left > 0;
    cursor->mode = (cursor->mode + (uint64_t)exact->group.n_modes) % (uint64_t)run->order;
    cursor->n_rounds++;
    *is_going = false;
    for (size_t t = 0; t < run->n_trials; t++) {
        cpr_exact_share *share = &exact->shares[t];
        cpr_trial *trial = share->trial;
        if (!share->is_active)
            continue;
        double gain = take_updates(share);
        share->is_active =
            !trial->outcome.is_exact || goes_on(run, trial, (int64_t)cursor->n_rounds, gain);
        trial->outcome.is_final = !share->is_active;
        *is_going |= share->is_active;
    }
    return cpr_report_step(run->context, cpr_run_step(run, "exact ALS"));
}

static bool exact_step(cpr_run *run)
{
    cpr_exact exact;
    bool ok = cpr_exact_open(&exact, run, makes_updates(run)), is_going = false;
    if (run->cursor.n_rounds == 0 && exact.updates)
        run->cursor.mode = (uint64_t)richer_group(&exact);
    for (size_t t = 0; ok && t < run->n_trials; t++)
        is_going |= exact.shares[t].is_active = !run->trials[t].outcome.is_final;
    while (ok && is_going)
        ok = take_pass(&exact, &is_going);
    for (size_t t = 0; ok && t < run->n_trials; t++)
        judge(run, &run->trials[t]);
    cpr_exact_close(&exact);
    return ok;
}

/* What must be left beside a small tensor. */
static size_t room_for_small(cpr_run *run)
{
    return least_bytes(run) +
           cpr_min(cpr_pool_wanted_bytes(run), cpr_layout_bytes(&run->source->layout));
}

static bool is_small(cpr_run *run)
{
    size_t bytes = cpr_layout_bytes(&run->source->layout), pool_bytes = cpr_pool_wanted_bytes(run);
    /* So is one that the pool would hold anyway. */
    if (run->options.passes == CPR_ZERO || (bytes > SMALL_BYTES && bytes > pool_bytes))
        return false;
    return run->source->backend == CPR_BACKEND_MEMORY ||
           cpr_run_can_cache(run, room_for_small(run));
}

static void plan(cpr_run *run)
{
    cpr_cursor *cursor = &run->cursor;
    int passes = run->options.passes;
    if (cursor->step == CPR_AUTO_UNPLANNED) {
        cursor->is_small = is_small(run);
        cursor->passes_left = passes == CPR_ZERO            ? 0
                              : passes && !cursor->is_small ? passes
                                                            : DEFAULT_PASS_LIMIT;
        cursor->step = CPR_AUTO_SEARCH;
    }
    /* A raised cap is for the iterations that it cut short. */
    if (run->is_revived && cursor->step == CPR_AUTO_EXACT) {
        cursor->passes_left += (int64_t)cursor->n_rounds + 1;
        cursor->step = passes == 1 ? CPR_AUTO_FIT_SUMMARY : CPR_AUTO_POOL;
        cursor->passes_left = passes == 1 ? 1 : cursor->passes_left;
        cursor->n_rounds = 0;
        for (size_t t = 0; t < run->n_trials; t++)
            run->trials[t].outcome.is_final = false;
    }
}

static bool fit(cpr_run *run)
{
    cpr_cursor *cursor = &run->cursor;
    bool is_summary_all = run->options.passes == CPR_ZERO;
    plan(run);
    if ((cursor->is_small && !cpr_run_cache_if_room(run, room_for_small(run))) ||
        !cpr_start_all(run))
        return false;
    if (cursor->step < CPR_AUTO_POOL || is_summary_all) {
        if (!cpr_summary_step(run, is_summary_all))
            return false;
        cursor->step = cursor->passes_left < 2 ? CPR_AUTO_EXACT : CPR_AUTO_POOL;
    }
    if (is_summary_all)
        return true;
    if (cursor->step == CPR_AUTO_POOL && !cpr_pool_step(run))
        return false;
    cursor->step = CPR_AUTO_EXACT;
    return exact_step(run);
}

const cpr_method_ops cpr_auto_method = {.default_rules = {.max_iterations = 500,
                                                          .tolerance = 1e-6,
                                                          .calm_iterations = 4,
                                                          .patience = 10},
                                        .least_bytes = least_bytes,
                                        .fit = fit};
