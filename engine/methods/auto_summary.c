#include "engine/methods/auto.h"
#include "engine/methods/estimate.h"
#include "engine/methods/search.h"
#include "engine/methods/start.h"

/* Fibers for each component: what the search can use, and what it cannot do without. */
enum { AMPLE_FIBERS = 100, LEAST_FIBERS = 4 };

static size_t fibers_for(const cpr_run *run, int mode, size_t each)
{
    return cpr_min(each * cpr_max(run->max_rank, 8), cpr_fiber_total(&run->source->layout, mode));
}

static cpr_summary_plan plan_for_rank(const cpr_run *run, size_t bytes)
{
    const cpr_layout *layout = &run->source->layout;
    cpr_summary_plan plan = {.seed = run->tensor->summary.seed,
                             .n_entries = cpr_estimate_entries(run)};
    for (int mode = 0; mode < run->order; mode++)
        plan.bank[mode] = fibers_for(run, mode, AMPLE_FIBERS);
    cpr_share_fibers(layout, bytes, LEAST_FIBERS * cpr_max(run->max_rank, 8), plan.bank);
    return plan;
}

static size_t bytes_with(cpr_run *run, const cpr_summary_plan *plan)
{
    const cpr_source *source = run->source;
    cpr_summary summary;
    cpr_pass pass = {0};
    cpr_summary_init(&summary, source, &source->layout, &source->grid, plan, &pass);
    size_t passing = cpr_max(cpr_pass_bytes(source, &pass), CPR_SECTION_READ_BYTES);
    return cpr_summary_bytes(&summary) +
           cpr_max(passing, cpr_sampled_bytes(run) + cpr_search_bytes(run));
}

size_t cpr_summary_step_bytes(cpr_run *run)
{
    cpr_summary_plan plan = plan_for_rank(run, 0);
    return bytes_with(run, &plan);
}

static bool serves_rank(const cpr_run *run, const cpr_summary_plan *plan)
{
    bool serves = plan->n_entries >= cpr_estimate_entries(run);
    for (int mode = 0; mode < run->order; mode++)
        serves &= plan->bank[mode] >= fibers_for(run, mode, LEAST_FIBERS);
    return serves;
}

/* As much of a store's summary as `plan` asks for. A bank of all fibers is not in random order, so
 * it is taken whole or not at all. */
static cpr_summary_plan part_of(const cpr_run *run, const cpr_summary_plan *whole,
                                cpr_summary_plan plan)
{
    plan.n_entries = cpr_min(plan.n_entries, whole->n_entries);
    for (int mode = 0; mode < run->order; mode++) {
        bool is_all = whole->bank[mode] == cpr_fiber_total(&run->source->layout, mode);
        plan.bank[mode] = is_all ? whole->bank[mode] : cpr_min(plan.bank[mode], whole->bank[mode]);
    }
    return plan;
}

static bool obtain(cpr_auto *self, cpr_summary *summary)
{
    cpr_run *run = self->run;
    const cpr_tensor *tensor = run->tensor;
    const cpr_source *source = run->source;
    size_t left = cpr_memory_left(run->context);
    cpr_summary_plan plan = plan_for_rank(run, cpr_less(left, cpr_summary_step_bytes(run)));
    /* A plain file gets the summary that its store would have, and so the same model. */
    cpr_summary_plan whole =
        tensor->store ? tensor->summary
                      : cpr_summary_choose(&source->layout, plan.seed,
                                           cpr_summary_allowance(&source->layout), CPR_HUGE);
    cpr_summary_plan part = part_of(run, &whole, plan);
    bool may_pass = self->passes_left > 0 || !tensor->store;
    bool takes_part =
        !self->is_small && bytes_with(run, &part) <= left && (serves_rank(run, &part) || !may_pass);
    if (tensor->store && !self->is_small && !serves_rank(run, &part))
        cpr_say(run->context, takes_part, "the summary in %s is too small for rank %zu, so %s",
                source->name, run->max_rank,
                takes_part ? "the model may be poor: allow more --passes"
                           : "one more pass makes a larger one");
    cpr_pass pass = {.phase = "summarizing"};
    cpr_summary_init(summary, source, &source->layout, &source->grid, takes_part ? &part : &plan,
                     &pass);
    if (takes_part && tensor->store)
        return cpr_summary_load(summary, tensor->store);
    self->passes_left -= tensor->store && !self->is_small;
    bool ok = cpr_summary_open(summary, run->context) && cpr_run_pass(run, &pass) &&
              cpr_run_adopt_survey(run, &summary->survey);
    cpr_sweep_trim(run->sweep);
    return ok;
}

bool cpr_summary_step(cpr_auto *self, bool is_last)
{
    cpr_run *run = self->run;
    cpr_summary summary = {0};
    cpr_sampled sampled = {0};
    bool ok = obtain(self, &summary) && cpr_sampled_open(&sampled, run);
    for (size_t t = 0; ok && !run->options.start_model && t < run->n_trials; t++)
        ok = cpr_search(&sampled, &summary, &run->trials[t], run->options.start != CPR_START_AUTO);
    if (ok && (is_last || self->passes_left < 2)) {
        cpr_evidence evidence = {.sampled = &sampled};
        cpr_evidence_add(&evidence, summary.bank);
        ok = cpr_refine_all(&evidence, "fitting the summary");
    }
    for (size_t t = 0; ok && t < run->n_trials; t++)
        cpr_estimate_fit(run, &summary.entries, &run->trials[t].model, &run->trials[t].outcome);
    cpr_sampled_close(&sampled);
    cpr_summary_close(&summary);
    return ok;
}
