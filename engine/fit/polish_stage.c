/* The stage that makes passes of exact ALS for as long as they gain enough.
 *
 * A model's fit and residuals must be measured after its last update. So where passes are dear,
 * each measures the model that it starts from, and its updates are taken only if they are worth the
 * pass that must then follow. Otherwise passes only update, and the next stage measures. */
#include "engine/fit/stages.h"

double cpr_gain_worth_a_pass(const cpr_run *run, const cpr_auto_plan *plan, double fit)
{
    bool is_invited = plan->is_held || run->options.passes > 2;
    if (is_invited && run->options.tolerance != 0)
        return run->rules.tolerance;

    /* Beside a long mode the others have no arms, so only a further pass can mend their bases. */
    double notable = plan->long_modes ? CPR_NOTABLE_GAIN / 2 : CPR_NOTABLE_GAIN;
    double gain = is_invited || run->cursor.n_rounds > 1 ? CPR_SLIGHT_GAIN : notable;
    return gain * fmin((1 - fit) / CPR_NEAR_MISFIT, 1) + CPR_LEAST_GAIN;
}

/* The first mode of the group with more values to update. A long mode has had an exact update from
 * its arm, so it gains nothing until the others have moved, and its group waits. */
static uint64_t richer_group(const cpr_data *data, const cpr_tree *tree, uint64_t long_modes)
{
    int64_t lead = 0;
    for (int i = 0; i < data->order; i++) {
        int mode = (tree->first_mode + i) % data->order;
        int64_t size = (int64_t)data->shape[mode] * (long_modes >> mode & 1 ? -1 : 1);
        lead += i < tree->n_modes ? size : -size;
    }
    return (uint64_t)((tree->first_mode + (lead >= 0 ? 0 : tree->n_modes)) % data->order);
}

static void take_updates(const cpr_run *run, const cpr_auto_plan *plan, cpr_exact_share *share)
{
    const cpr_data *data = &run->data;
    const cpr_group *group = &share->exact->group;
    cpr_candidate *candidate = share->candidate;
    cpr_outcome *outcome = &candidate->outcome;
    bool has_measured = share->mttkrp.operand == CPR_OF_RESIDUAL;
    double old_fit =
        has_measured ? cpr_fit_of(data, share->mttkrp.residual_squared_norm) : outcome->fit;

    double before = cpr_penalized_fit(data, candidate, old_fit);
    cpr_als als = cpr_run_als(run, &share->exact->source, "");
    double fit =
        cpr_als_update(&als, candidate, group->first_mode, group->n_modes, data->precision);
    double after = cpr_penalized_fit(data, candidate, fit);

    /* The stopping rules take the pass for an iteration. */
    cpr_stopping_rules rules = {.max_iterations = INT64_MAX,
                                .tolerance = cpr_gain_worth_a_pass(run, plan, fit),
                                .calm_iterations = 1,
                                .patience = 1,
                                .target_fit = run->rules.target_fit};
    cpr_convergence pass = {.last_fit = before, .best_fit = before};
    cpr_convergence_step(&pass, &rules, has_measured ? old_fit : fit, after);

    /* Another mode may gain where these did not, if the samples misled or reading is free. */
    int64_t n_passes = (int64_t)run->cursor.n_rounds;
    bool was_misled = cpr_is_clearly_worse(fit, cpr_promised_fit(run, candidate));
    bool awaits_other_modes =
        n_passes < (share->exact->tree.is_flat ? data->order : 2) && (!has_measured || was_misled);
    bool wants_more =
        pass.stop == CPR_GOING || (awaits_other_modes && pass.stop != CPR_STOP_TARGET);
    bool is_last = n_passes + !has_measured >= plan->polishing_passes;
    if (wants_more && is_last && !plan->is_held &&
        (after - before > CPR_NOTABLE_GAIN || was_misled))
        candidate->convergence.stop = CPR_STOP_PASSES;

    outcome->is_final = is_last || !wants_more;
    outcome->is_exact = outcome->is_final && has_measured;
    outcome->fit = outcome->is_exact ? old_fit : fit;
    if (outcome->is_exact)
        cpr_factors_copy(&candidate->model, &candidate->previous);
}

static bool is_any_unfinished(cpr_candidates candidates)
{
    for (size_t t = 0; t < candidates.count; t++)
        if (!candidates.at[t].outcome.is_final)
            return true;
    return false;
}

/* The first group from that mode on that is not wholly fixed. */
static uint64_t next_free_group(const cpr_run *run, const cpr_tree *tree, uint64_t first_mode)
{
    int order = run->data.order, mode = (int)first_mode;
    for (;;) {
        cpr_group group = cpr_tree_group(tree, run->data.source, mode);
        for (int i = 0; i < group.n_modes; i++, mode = (mode + 1) % order)
            if (!(run->constraints.of[mode] & CPR_FIXED))
                return (uint64_t)group.first_mode;
    }
}

static bool make_pass(cpr_run *run, const cpr_auto_plan *plan, cpr_exact *exact)
{
    cpr_cursor *cursor = &run->cursor;
    for (size_t t = 0; t < run->candidates.count; t++) {
        cpr_candidate *candidate = &run->candidates.at[t];
        exact->shares[t].is_active = !candidate->outcome.is_final;
        candidate->momentum.fit = candidate->outcome.fit; /* for the ridge */
    }
    if (cursor->n_rounds == 0)
        cursor->mode = richer_group(&run->data, &exact->tree, plan->is_held ? 0 : plan->long_modes);
    cursor->mode = next_free_group(run, &exact->tree, cursor->mode);

    bool measures = !plan->is_held && !run->data.totals.n_missing;
    if (!cpr_exact_pass(exact, (int)cursor->mode, measures, "polishing"))
        return false;
    cursor->mode = (cursor->mode + (uint64_t)exact->group.n_modes) % (uint64_t)run->data.order;
    cursor->n_rounds++;

    for (size_t t = 0; t < run->candidates.count; t++)
        if (exact->shares[t].is_active && cpr_is_own_task(run->context, t))
            take_updates(run, plan, &exact->shares[t]);
    return cpr_exchange_candidates(&run->data, run->candidates, 1) &&
           cpr_report_step(run->context, cpr_als_progress(run->candidates, "polishing", 0));
}

bool cpr_polish_stage(cpr_run *run, const cpr_auto_plan *plan)
{
    if (run->rules.max_iterations == 0 || !is_any_unfinished(run->candidates))
        return true;

    cpr_exact exact = cpr_run_exact(run, true);
    bool ok = cpr_exact_open(&exact);
    while (ok && is_any_unfinished(run->candidates))
        ok = make_pass(run, plan, &exact);
    cpr_exact_close(&exact);
    return ok;
}
