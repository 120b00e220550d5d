/* What a checkpoint holds of a run, and how a run goes on from it. */
#include "engine/fit/run.h"

static bool register_candidate(cpr_run *run, int t)
{
    cpr_candidate *candidate = &run->candidates.at[t];
    cpr_candidate_part parts[CPR_N_CANDIDATE_PARTS];
    cpr_candidate_parts(candidate, run->data.n_slices, parts);

    bool ok = true;
    for (size_t i = 0; ok && i < CPR_N_CANDIDATE_PARTS; i++)
        ok = cpr_checkpoint_register(run->context, cpr_section_name(parts[i].name, t).text,
                                     parts[i].state, parts[i].bytes);
    candidate->has_best = run->method->keeps_best && run->cursor.step > 0;
    return ok;
}

/* Version 1 had the default method's own state in the cursor. That method now finds no plan in such
 * a checkpoint, and makes one that goes on from its models. `was_validating` says that only the
 * best models are left, if the method keeps those. */
static bool register_cursor(cpr_run *run, bool *was_validating)
{
    cpr_context *context = run->context;
    if (cpr_restoring_version(context) != 1 || !cpr_is_restoring(context, "cursor"))
        return cpr_checkpoint_register(context, "cursor", &run->cursor, sizeof run->cursor);

    struct {
        uint64_t is_started, step, candidate, is_midway, is_refined, mode, n_rounds, is_small;
        int64_t passes_left, max_iterations;
        cpr_momentum momentum;
    } old;
    if (!cpr_restore(context, "cursor", &old, sizeof old))
        return false;

    *was_validating = old.is_refined;
    run->cursor = (cpr_cursor){old.is_started, old.step,     old.candidate,     old.is_midway,
                               old.mode,       old.n_rounds, old.max_iterations};
    return cpr_checkpoint_register_migrated(context, "cursor", &run->cursor, sizeof run->cursor);
}

static bool is_sound(const cpr_run *run, uint64_t n_missing)
{
    const cpr_cursor *cursor = &run->cursor;
    const cpr_totals *totals = &run->data.totals;
    const uint64_t far = INT64_MAX / 2;
    bool sound = cursor->candidate <= run->candidates.count &&
                 cursor->mode < (uint64_t)run->data.order && cursor->n_rounds < far &&
                 totals->n_missing == n_missing && totals->squared_norm >= 0 &&
                 (totals->squared_norm > 0 || !run->tensor->store);

    for (size_t t = 0; t < run->candidates.count; t++) {
        const cpr_candidate *each = &run->candidates.at[t];
        const cpr_convergence *state = &each->convergence;
        int64_t counts = state->iterations | state->n_calm | state->n_stale | each->momentum.streak;
        sound &= each->ridge >= 0 && each->history->count < CPR_HISTORY_LENGTH &&
                 each->history->doublings < 56 && (uint64_t)state->stop <= CPR_STOP_STALLED &&
                 (uint64_t)counts < far;
    }
    return sound;
}

/* A raised cap sets the candidates that it had stopped going again. */
static void revive(cpr_run *run, cpr_candidate *candidate)
{
    cpr_outcome *outcome = &candidate->outcome;
    if (candidate->convergence.stop != CPR_STOP_CAP ||
        candidate->convergence.iterations >= run->rules.max_iterations)
        return;

    candidate->convergence.stop = CPR_GOING;
    outcome->is_exact = outcome->is_final = outcome->is_validated = false;
    cpr_stop_restoring(run->context);
}

bool cpr_run_register_state(cpr_run *run)
{
    cpr_context *context = run->context;
    cpr_data *data = &run->data;
    uint64_t n_missing = data->totals.n_missing;
    int64_t cap = run->cursor.max_iterations = run->rules.max_iterations;

    bool was_validating = false;
    bool ok = register_cursor(run, &was_validating) &&
              cpr_checkpoint_register(context, "totals", &data->totals, sizeof data->totals);
    for (size_t t = 0; ok && t < run->candidates.count; t++)
        ok = register_candidate(run, (int)t);
    if (!ok || (!is_sound(run, n_missing) && !cpr_fail_checkpoint(context, "cursor")))
        return false;
    if (run->cursor.max_iterations > cap)
        return cpr_fail(
            context, CPR_BAD_INPUT,
            "cannot resume: the checkpoint's --max-iters is %zu, and this run's is %zu; "
            "it may be raised but not lowered",
            (size_t)run->cursor.max_iterations, (size_t)cap);

    run->cursor.max_iterations = cap;
    for (size_t t = 0; t < run->candidates.count; t++) {
        cpr_candidate *candidate = &run->candidates.at[t];
        if (was_validating && candidate->has_best)
            cpr_factors_copy(&candidate->model, &candidate->best);
        revive(run, candidate);
    }

    run->resumed_from = (int64_t)cpr_als_progress(run->candidates, "", 0).done;
    data->precision = cpr_choose_precision(&data->source->layout, data->totals.squared_norm);
    return true;
}
