/* What a checkpoint holds of a run, and how a run goes on from it. */
#include "engine/fit/run.h"

static bool register_candidate(cpr_run *run, int t)
{
    cpr_context *context = run->context;
    cpr_candidate *candidate = &run->candidates[t];
    size_t bytes = candidate->model.n_values * sizeof(double);
    return cpr_checkpoint_register(context, cpr_section_name("model", t).text,
                                   candidate->model.weights, bytes) &&
           cpr_checkpoint_register(context, cpr_section_name("spare", t).text,
                                   candidate->spare.weights, bytes) &&
           cpr_checkpoint_register(context, cpr_section_name("course", t).text,
                                   &candidate->convergence, sizeof candidate->convergence) &&
           cpr_checkpoint_register(context, cpr_section_name("history", t).text,
                                   &candidate->history, sizeof candidate->history) &&
           cpr_checkpoint_register(context, cpr_section_name("slices", t).text,
                                   candidate->slice_residuals, run->n_slices * sizeof(double)) &&
           cpr_checkpoint_register(context, cpr_section_name("ridge", t).text, &candidate->ridge,
                                   sizeof candidate->ridge) &&
           cpr_checkpoint_register(context, cpr_section_name("outcome", t).text,
                                   &candidate->outcome, sizeof candidate->outcome);
}

static bool is_sound(const cpr_run *run, uint64_t n_missing)
{
    const cpr_cursor *cursor = &run->cursor;
    const int64_t far = INT64_MAX / 2;
    bool sound = cursor->candidate <= run->n_candidates && cursor->mode < (uint64_t)run->order &&
                 cursor->n_rounds < (uint64_t)far && run->totals.n_missing == n_missing &&
                 run->totals.squared_norm >= 0 &&
                 (run->totals.squared_norm > 0 || !run->tensor->store);
    for (size_t t = 0; t < run->n_candidates; t++) {
        const cpr_convergence *convergence = &run->candidates[t].convergence;
        sound &= run->candidates[t].ridge >= 0 &&
                 run->candidates[t].history.count < CPR_HISTORY_LENGTH &&
                 run->candidates[t].history.doublings < 56 &&
                 (uint64_t)convergence->stop <= CPR_STOP_STALLED &&
                 (uint64_t)(convergence->iterations | convergence->n_calm | convergence->n_stale) <
                     (uint64_t)far;
    }
    return sound;
}

/* Version 1 had the default method's own state in the cursor. That method now finds no plan in such
 * a checkpoint, and makes one that goes on from its models. */
static bool register_cursor(cpr_run *run)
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
    run->cursor = (cpr_cursor){old.is_started, old.step, old.candidate, old.is_midway,
                               old.is_refined, old.mode, old.n_rounds,  old.max_iterations};
    return cpr_checkpoint_register_migrated(context, "cursor", &run->cursor, sizeof run->cursor);
}

/* A raised cap sets the candidates that it had stopped going again. */
static void revive(cpr_run *run)
{
    bool is_revived = false;
    for (size_t t = 0; t < run->n_candidates; t++) {
        cpr_candidate *candidate = &run->candidates[t];
        if (candidate->convergence.stop != CPR_STOP_CAP ||
            candidate->convergence.iterations >= run->rules.max_iterations)
            continue;
        candidate->convergence.stop = CPR_GOING;
        candidate->outcome.is_exact = candidate->outcome.is_final =
            candidate->outcome.is_validated = false;
        is_revived = true;
    }
    if (!is_revived)
        return;

    /* Validation has used the other model as scratch. */
    if (run->cursor.is_validating && run->method->answers_in_spare)
        for (size_t t = 0; t < run->n_candidates; t++)
            cpr_factors_copy(&run->candidates[t].model, &run->candidates[t].spare);
    run->cursor.is_validating = false;
    cpr_stop_restoring(run->context);
}

bool cpr_run_register_state(cpr_run *run)
{
    cpr_context *context = run->context;
    uint64_t n_missing = run->totals.n_missing;
    int64_t cap = run->cursor.max_iterations = run->rules.max_iterations;
    bool ok = register_cursor(run) &&
              cpr_checkpoint_register(context, "totals", &run->totals, sizeof run->totals);
    for (size_t t = 0; ok && t < run->n_candidates; t++)
        ok = register_candidate(run, (int)t);
    if (!ok || (!is_sound(run, n_missing) && !cpr_fail_checkpoint(context, "cursor")))
        return false;
    if (run->cursor.max_iterations > cap)
        return cpr_fail(
            context, CPR_BAD_INPUT,
            "cannot resume: the checkpoint's --max-iters is %zu, and this run's is %zu; it may "
            "be raised but not lowered",
            (size_t)run->cursor.max_iterations, (size_t)cap);
    run->cursor.max_iterations = cap;
    revive(run);
    run->resumed_from = (int64_t)cpr_run_step(run, "").done;
    run->precision = cpr_choose_precision(&run->source->layout, run->totals.squared_norm);
    return true;
}
