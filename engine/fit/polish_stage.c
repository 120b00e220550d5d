/* The stage that makes passes of exact ALS for as long as they gain enough.
 *
 * A model's fit and residuals must be measured after its last update. So where passes are dear,
 * each measures the model that it starts from, and its updates are taken only if they are worth the
 * pass that must then follow. Otherwise passes only update, and the next stage measures. */
#include "engine/fit/stages.h"
#include "engine/solve/sources/exact.h"

/* What a pass must gain in fit to be worth another. One that reads the tensor a third time,
 * unasked, must gain much. Otherwise it is what exact ALS asks of its two passes an iteration. */
static const double NOTABLE_GAIN = 1e-3;
static const double SLIGHT_GAIN = 5e-5;
/* Near a fit of 1, a gain counts by its share of the misfit instead, down to this. */
static const double NEAR_MISFIT = 0.05, LEAST_GAIN = 1e-6;

bool cpr_is_notable_gain(const cpr_run *run, const cpr_auto_plan *plan, double gain, double fit)
{
    bool is_invited = plan->is_held || run->options.passes > 2;
    if (is_invited && run->options.tolerance != 0)
        return gain > run->rules.tolerance;
    double least = is_invited || run->cursor.n_rounds > 1 ? SLIGHT_GAIN : NOTABLE_GAIN;
    return gain > least * fmin((1 - fit) / NEAR_MISFIT, 1) + LEAST_GAIN;
}

/* The first mode of the group with more values to update. */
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

static bool has_reached_target(const cpr_run *run, double fit)
{
    return run->rules.target_fit != 0 && fit >= run->rules.target_fit;
}

/* Makes the pass's updates, and returns what they gain in the penalized fit. */
static double update(cpr_exact_share *share, double *fit)
{
    const cpr_exact *exact = share->exact;
    const cpr_run *run = exact->run;
    cpr_candidate *candidate = share->candidate;
    double before = cpr_candidate_penalized_fit(run, candidate, *fit);
    for (int i = 0; i < exact->group.n_modes; i++)
        *fit = cpr_run_fit_of(run,
                              cpr_exact_update(share, (exact->group.first_mode + i) % run->order));
    return cpr_candidate_penalized_fit(run, candidate, *fit) - before;
}

static void take_updates(cpr_exact_share *share, const cpr_auto_plan *plan, bool has_measured)
{
    const cpr_run *run = share->exact->run;
    cpr_candidate *candidate = share->candidate;
    cpr_outcome *outcome = &candidate->outcome;
    int64_t n_passes = (int64_t)run->cursor.n_rounds;
    double measured = cpr_run_fit_of(run, share->mttkrp.residual_squared_norm);
    double fit = has_measured ? measured : outcome->fit, gain = update(share, &fit);

    /* Another mode may gain where these did not, if the samples misled or reading is free. */
    bool awaits_other_modes =
        n_passes < (run->totals.n_missing ? run->order : 2) &&
        (!has_measured || cpr_is_clearly_worse(fit, candidate->convergence.last_fit));
    bool wants_more = (awaits_other_modes || cpr_is_notable_gain(run, plan, gain, fit)) &&
                      !has_reached_target(run, has_measured ? measured : fit);
    bool is_last = n_passes + !has_measured >= plan->polishing_passes;
    if (wants_more && is_last && !plan->is_held &&
        (gain > NOTABLE_GAIN || cpr_is_clearly_worse(fit, candidate->convergence.last_fit)))
        candidate->convergence.stop = CPR_STOP_PASSES;

    outcome->is_final = is_last || !wants_more;
    outcome->is_exact = outcome->is_final && has_measured;
    outcome->fit = outcome->is_exact ? measured : fit;
    if (outcome->is_exact)
        cpr_factors_copy(&candidate->model, &candidate->spare);
}

static bool is_active(const cpr_run *run, const cpr_candidate *candidate)
{
    return !candidate->outcome.is_final && run->rules.max_iterations > 0;
}

static bool is_any_active(const cpr_run *run)
{
    for (size_t t = 0; t < run->n_candidates; t++)
        if (is_active(run, &run->candidates[t]))
            return true;
    return false;
}

static bool make_pass(cpr_exact *exact, const cpr_auto_plan *plan)
{
    cpr_run *run = exact->run;
    cpr_cursor *cursor = &run->cursor;
    bool measures = !plan->is_held && !run->totals.n_missing;
    for (size_t t = 0; t < run->n_candidates; t++)
        exact->shares[t].is_active = is_active(run, &run->candidates[t]);
    if (cursor->n_rounds == 0)
        cursor->mode = (uint64_t)richer_group(exact);
    if (!cpr_exact_pass(exact, (int)cursor->mode, measures, "polishing"))
        return false;

    cursor->mode = (cursor->mode + (uint64_t)exact->group.n_modes) % (uint64_t)run->order;
    cursor->n_rounds++;
    for (size_t t = 0; t < run->n_candidates; t++)
        if (exact->shares[t].is_active)
            take_updates(&exact->shares[t], plan, measures);
    return cpr_report_step(run->context, cpr_run_step(run, "polishing"));
}

bool cpr_polish_stage(cpr_run *run, const cpr_auto_plan *plan)
{
    if (!is_any_active(run))
        return true;
    cpr_exact exact;
    bool ok = cpr_exact_open(&exact, run, true);
    while (ok && is_any_active(run))
        ok = make_pass(&exact, plan);
    cpr_exact_close(&exact);
    return ok;
}
