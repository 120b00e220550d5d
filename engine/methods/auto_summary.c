#include <string.h>

#include "engine/methods/auto.h"
#include "engine/methods/estimate.h"
#include "engine/methods/search.h"
#include "engine/methods/start.h"
#include "engine/methods/validation.h"

/* Fibers for each component: what the search can use, and what it cannot do without. */
enum { AMPLE_FIBERS = 100, LEAST_FIBERS = 4 };
static const size_t LEAST_ROOM_BYTES = 4 * CPR_MIB;

static size_t fibers_for(const cpr_run *run, int mode, size_t each)
{
    return cpr_min(each * cpr_max(run->max_rank, 8), cpr_fiber_total(&run->source->layout, mode));
}

static size_t bank_for(const cpr_run *run, int mode)
{
    return fibers_for(run, mode, (size_t)(AMPLE_FIBERS * cpr_run_sparseness(run)));
}

/* `bytes` is the room beyond the least. */
static cpr_summary_plan plan_for_rank(const cpr_run *run, size_t bytes)
{
    const cpr_layout *layout = &run->source->layout;
    cpr_summary_plan plan = cpr_summary_choose(layout, run->tensor->summary.seed, 0, 0);
    plan.n_entries = cpr_estimate_entries(run);
    size_t entries = 0;
    for (int mode = 0; mode < run->order; mode++) {
        plan.bank[mode] = bank_for(run, mode);
        entries += fibers_for(run, mode, AMPLE_FIBERS) * run->shape[mode];
    }
    cpr_sketch_choose(layout, cpr_min(entries, bytes / 4 * 3 / CPR_SKETCHING_BYTES), plan.buckets);
    bytes -= cpr_sketch_entries(layout, plan.buckets) * CPR_SKETCHING_BYTES;
    cpr_share_fibers(layout, bytes, LEAST_FIBERS * cpr_max(run->max_rank, 8), plan.bank);
    return plan;
}

static void init_summary(const cpr_run *run, cpr_summary *summary, const cpr_summary_plan *plan,
                         bool is_loaded, cpr_pass *pass)
{
    const cpr_source *source = run->source;
    cpr_summary_init(summary, source, &source->layout, &source->grid, plan, pass);
    summary->is_loaded = is_loaded;
    if (run->totals.n_missing)
        cpr_survey_allow_missing(&summary->survey, &source->grid);
}

static size_t bytes_with(cpr_run *run, const cpr_summary_plan *plan, bool is_loaded)
{
    const cpr_source *source = run->source;
    cpr_summary summary;
    cpr_pass pass = {0};
    init_summary(run, &summary, plan, is_loaded, &pass);
    size_t getting = is_loaded ? CPR_SECTION_READ_BYTES : cpr_pass_bytes(source, &pass);
    return cpr_summary_bytes(&summary) +
           cpr_max(getting, cpr_search_bytes(run, plan) + cpr_validation_bytes(run));
}

static bool serves_rank(const cpr_run *run, const cpr_summary_plan *plan)
{
    bool serves = plan->n_entries >= cpr_estimate_entries(run);
    for (int mode = 0; mode < run->order; mode++)
        serves &= cpr_sketch_count(run->order, plan->buckets, mode) >=
                  fibers_for(run, mode, LEAST_FIBERS);
    return serves;
}

/* As much of a store's summary as the rank can use. A bank of all fibers is not in random order, so
 * it is taken whole or not at all. */
static cpr_summary_plan part_of(const cpr_run *run, const cpr_summary_plan *whole)
{
    cpr_summary_plan plan = *whole;
    plan.n_entries = cpr_min(cpr_estimate_entries(run), whole->n_entries);
    for (int mode = 0; mode < run->order; mode++)
        if (whole->bank[mode] < cpr_fiber_total(&run->source->layout, mode))
            plan.bank[mode] = cpr_min(bank_for(run, mode), whole->bank[mode]);
    return plan;
}

static size_t origin_bytes(const cpr_run *run)
{
    size_t bytes = 0;
    for (size_t t = 0; run->options.start == CPR_START_HOSVD && t < run->n_trials; t++)
        bytes = cpr_max(bytes, run->trials[t].model.n_values * sizeof(double));
    return bytes;
}

size_t cpr_summary_step_bytes(cpr_run *run)
{
    cpr_summary_plan plan = plan_for_rank(run, LEAST_ROOM_BYTES);
    size_t bytes = bytes_with(run, &plan, false);
    if (!run->tensor->store)
        return origin_bytes(run) + bytes;
    /* The budget must not decide whether the stored sketch is used. */
    plan = part_of(run, &run->tensor->summary);
    return origin_bytes(run) + cpr_max(bytes, bytes_with(run, &plan, true));
}

static cpr_summary_plan largest_for_rank(cpr_run *run)
{
    size_t left = cpr_memory_left(run->context);
    for (size_t bytes = left;; bytes = cpr_max(bytes / 8 * 7, LEAST_ROOM_BYTES)) {
        cpr_summary_plan plan = plan_for_rank(run, cpr_max(bytes, LEAST_ROOM_BYTES));
        if (bytes <= LEAST_ROOM_BYTES || bytes_with(run, &plan, false) <= left)
            return plan;
    }
}

static bool is_much_larger(const cpr_run *run, const cpr_summary_plan *plan,
                           const cpr_summary_plan *than)
{
    const cpr_layout *layout = &run->source->layout;
    return plan->n_entries > than->n_entries || cpr_sketch_entries(layout, plan->buckets) >
                                                    2 * cpr_sketch_entries(layout, than->buckets);
}

/* Chooses between the store's summary and one made for this rank. Returns whether to load it. */
static bool choose(cpr_run *run, cpr_summary_plan *plan)
{
    const cpr_tensor *tensor = run->tensor;
    const cpr_layout *layout = &run->source->layout;
    *plan = largest_for_rank(run);
    if (run->cursor.is_small)
        return false;
    if (!tensor->store) {
        /* A plain file gets the summary that its store would have, and so the same model. */
        cpr_summary_plan whole =
            cpr_summary_choose(layout, plan->seed, cpr_summary_allowance(layout), CPR_HUGE);
        cpr_summary_plan part = part_of(run, &whole);
        if (serves_rank(run, &part) &&
            bytes_with(run, &part, false) <= cpr_memory_left(run->context))
            *plan = part;
        return false;
    }
    cpr_summary_plan part = part_of(run, &tensor->summary);
    bool serves =
        serves_rank(run, &part) || (run->options.start_model && run->cursor.passes_left > 1);
    /* The pool and the exact fit have the first claim on the passes allowed. */
    bool spends = !serves && run->cursor.passes_left > 2 && is_much_larger(run, plan, &part);
    if (!serves)
        cpr_say(run->context, !spends, "the summary in %s is too small for rank %zu%s, so %s",
                run->source->name, run->max_rank,
                part.n_entries < plan->n_entries ? " and these --fit-samples" : "",
                spends ? "one more pass makes a larger one"
                : run->cursor.passes_left > 2
                    ? "the start may be poor; a larger --memory would allow a larger one"
                    : "the start may be poor; --passes 3 would allow a larger one");
    run->cursor.passes_left -= spends;
    if (!spends)
        *plan = part;
    return !spends;
}

/* As it lies in a checkpoint. */
typedef struct {
    cpr_summary_plan plan;
    uint64_t is_loaded;
} choice;

static bool keep_choice(cpr_run *run, choice *chosen)
{
    cpr_context *context = run->context;
    bool is_restored = cpr_is_restoring(context, "summary");
    if (!cpr_keep(context, "summary", chosen, sizeof *chosen))
        return false;
    if (is_restored && (!cpr_summary_plan_is_sound(&chosen->plan, &run->source->layout) ||
                        (chosen->is_loaded && !run->tensor->store)))
        return cpr_fail_checkpoint(context, "summary");
    if (is_restored &&
        bytes_with(run, &chosen->plan, chosen->is_loaded) <= cpr_memory_left(context))
        return true;
    if (is_restored)
        cpr_note(context,
                 "the checkpoint's summary needs more --memory, so a smaller one takes its place");
    cpr_stop_restoring(context);
    chosen->is_loaded = choose(run, &chosen->plan);
    return true;
}

static bool obtain(cpr_run *run, const choice *chosen, cpr_summary *summary, cpr_pass *pass)
{
    init_summary(run, summary, &chosen->plan, chosen->is_loaded, pass);
    if (chosen->is_loaded)
        return cpr_summary_load(summary, run->tensor->store);
    bool ok = cpr_summary_open(summary, run->context, cpr_keep_bulk) &&
              cpr_keep_position(cpr_keep_bulk, run->context, pass) && cpr_run_pass(run, pass) &&
              cpr_summary_finish(summary) && cpr_run_adopt_survey(run, &summary->survey);
    cpr_sweep_trim(run->sweep);
    return ok;
}

/* A search that is stopped starts its trial again, from a model that must be kept unless it is a
 * random one. */
static bool search_all(cpr_search *search, double *origin)
{
    cpr_run *run = search->run;
    cpr_cursor *cursor = &run->cursor;
    for (; cursor->trial < run->n_trials; cursor->trial++) {
        cpr_trial *trial = &run->trials[cursor->trial];
        if (run->options.start_model && trial->is_first)
            continue;
        size_t bytes = trial->model.n_values * sizeof(double);
        if (!origin)
            cpr_trial_randomize(trial, &trial->model, 0);
        else if (cursor->is_midway)
            memcpy(trial->model.weights, origin, bytes);
        else
            memcpy(origin, trial->model.weights, bytes);
        cursor->is_midway = true;
        if (!cpr_search_start(search, trial))
            return false;
        cursor->is_midway = false;
    }
    cursor->trial = 0;
    cursor->step = CPR_AUTO_FIT_SUMMARY;
    return true;
}

static void estimate(const cpr_run *run, const cpr_summary *summary, cpr_trial *trial, bool is_last)
{
    cpr_estimate_fit(run, &summary->entries, &trial->model, NULL, &trial->outcome);
    /* Single entries can miss a localized residual, which the sketch cannot. */
    trial->outcome.is_doubtful =
        is_last && cpr_is_clearly_worse(trial->course.last_fit, trial->outcome.fit);
    if (trial->outcome.is_doubtful)
        cpr_warn(run->context,
                 "sampled entries put the fit at %.4f, but the sketch at %.4f: the residual is "
                 "localized, so the estimate may be too high; allow --passes 2",
                 trial->outcome.fit, trial->course.last_fit);
}

bool cpr_summary_step(cpr_run *run, bool is_last)
{
    cpr_context *context = run->context;
    choice chosen = {0};
    cpr_summary summary = {0};
    cpr_search search = {0};
    cpr_pass pass = {.phase = "summarizing"};
    size_t mark = cpr_keep_mark(context), bytes = origin_bytes(run);
    double *origin = bytes ? cpr_alloc(context, bytes, 1) : NULL;
    bool ok = (origin || !bytes) && cpr_keep(context, "origin", origin, bytes) &&
              keep_choice(run, &chosen) && obtain(run, &chosen, &summary, &pass) &&
              cpr_search_open(&search, run, &summary) &&
              (run->cursor.step != CPR_AUTO_SEARCH || search_all(&search, origin));
    if (ok && (is_last || run->cursor.passes_left < 2))
        ok = cpr_refine_all(&search.both, "fitting the summary") &&
             cpr_validate(&search.sampled, summary.bank, &summary.entries);
    for (size_t t = 0; ok && t < run->n_trials; t++)
        estimate(run, &summary, &run->trials[t], is_last);
    cpr_keep_release(context, mark);
    cpr_search_close(&search);
    cpr_summary_close(&summary);
    cpr_free(origin);
    return ok;
}
