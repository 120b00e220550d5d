/* The public calls that fit: check the options, claim the output, centre and scale, choose the
 * tensor to work on (as it is, mixed or unmixed), run the method, and hand over to results.c. */
#include <math.h>

#include "engine/api/fitting.h"
#include "engine/fit/halves.h"
#include "engine/fit/options.h"
#include "engine/fit/preprocessing_options.h"
#include "engine/fit/stages.h"
#include "engine/tensor/export.h"
#include "engine/tensor/missing.h"
#include "engine/tensor/mix.h"
#include "engine/tensor/mix_in_memory.h"
#include "engine/tensor/preprocessed.h"
#include "kernels/random.h"

static cpr_run run_on(cpr_fitting *self, const cpr_tensor *tensor)
{
    const cpr_fit_options *options = &self->options;
    size_t n_candidates = self->ranks->count * self->n_starts;

    /* Candidates are ordered by rank, and then by start. A start has the same seed at every
     * rank. */
    for (size_t t = 0; t < n_candidates; t++) {
        size_t start = t % self->n_starts;
        self->candidates[t] =
            (cpr_candidate){.seed = start ? cpr_random(options->seed, start) : options->seed,
                            .model = {.rank = (size_t)options->rank + t / self->n_starts},
                            .is_first = start == 0};
    }

    cpr_totals totals = tensor->totals.squared_norm > 0 ? tensor->totals : self->plain.totals;
    cpr_run run = {.context = tensor->source->context,
                   .tensor = tensor,
                   .data = cpr_data_of(tensor->source, totals),
                   .options = *options,
                   .rules = cpr_stopping_rules_of(options),
                   .ridge = cpr_ridge_of(options),
                   .is_ridge_auto = cpr_is_ridge_auto(options),
                   .method = cpr_method_of(options),
                   .constraints = cpr_constraints_of(options),
                   .candidates = {self->candidates, n_candidates},
                   .n_starts = self->n_starts,
                   .is_measured_later = self->measured_on != NULL};

    /* With missing entries, ALS often crawls for a while before it finds its last component. */
    if (run.data.totals.n_missing && options->tolerance == 0)
        run.rules.tolerance = fmin(run.rules.tolerance, 1e-6);
    return run;
}

/* The default method validates on the pool that it has anyway. The others spend a pass on one. */
static bool validates_apart(const cpr_run *run)
{
    return run->candidates.count > 1 && run->options.method != CPR_METHOD_AUTO &&
           run->options.passes != CPR_ZERO && !cpr_run_is_complex(run);
}

/* The most memory that any step after the method needs. */
static size_t closing_bytes(cpr_fitting *self, cpr_run *run)
{
    cpr_run_plan(run, 0);
    size_t annex_bytes = self->ranks->count * cpr_preprocessing_annex_bytes(self->modelled);
    size_t bytes = cpr_max(cpr_results_bytes(self) + annex_bytes,
                           validates_apart(run) ? cpr_validate_stage_bytes(run) : 0);
    return cpr_max(bytes, run->tensor->store ? run->data.longest * sizeof(double)
                                             : cpr_measure_bytes(run->data.source));
}

/* What the fit will need beside the mixed tensor. */
typedef struct {
    size_t least_bytes;
    size_t ample_bytes; /* for fresh fibers of every mode; it does not depend on the threads */
} mixed_plan;

/* The chunks of a mixed copy are not settled yet. */
static size_t with_margin(size_t bytes)
{
    return bytes / 4 * 5 + 4 * CPR_MIB;
}

static mixed_plan plan_after_mixing(cpr_fitting *self)
{
    const cpr_source *source = self->modelled->source;
    cpr_tensor mixed = {.mixing = {.kind = cpr_mixing_kind_of(self->options.transform),
                                   .source_dtype = source->layout.dtype}};
    cpr_layout layout = source->layout;
    layout.dtype = cpr_mixed_dtype(&mixed.mixing);

    size_t chunk[CPR_ORDER_LIMIT];
    cpr_natural_chunk(layout.order, layout.size, layout.dtype, CPR_HUGE, chunk);
    cpr_source outline = cpr_store_outline(source->context, &layout, chunk);
    mixed.source = &outline;

    cpr_run run = run_on(self, &mixed);
    size_t least = cpr_run_plan(&run, closing_bytes(self, &run));
    size_t planned =
        least - cpr_run_basis_bytes(&run, run.context) + cpr_run_basis_bytes(&run, NULL);
    return (mixed_plan){with_margin(least), with_margin(planned + cpr_rand_fresh_bytes(&run))};
}

static bool mix_into_copy(cpr_fitting *self, cpr_mixing_kind kind, size_t later_bytes)
{
    cpr_tensor *given = self->modelled;
    cpr_context *context = given->source->context;
    self->mixed_copy = cpr_work_file_open(context, CPR_WORK_FILE_LIMIT - 1, self->options.output);
    if (!self->mixed_copy)
        return false;

    if (self->mixing_route != CPR_MIXED_IN_COPY) {
        self->mixing_route = CPR_MIXING_TO_COPY;
        size_t mark = cpr_checkpoint_mark(context);
        bool ok =
            cpr_write_mixed(given, self->mixed_copy, kind, self->options.seed, later_bytes, true);
        cpr_checkpoint_release(context, mark);
        if (!ok)
            return false;
        self->mixing_route = CPR_MIXED_IN_COPY;
    }

    cpr_store *store = cpr_store_open(cpr_output_reopen(self->mixed_copy));
    return store && cpr_tensor_adopt(given->session, &store->source, &self->working) &&
           (self->working->mixing.source_identity == given->source->identity ||
            cpr_fail_checkpoint(context, "mixed"));
}

static bool mix_in_memory(cpr_fitting *self, cpr_mixing_kind kind, size_t later_bytes)
{
    cpr_context *context = self->modelled->source->context;
    if (!cpr_memory_require(context, cpr_mix_in_memory_bytes(self->modelled, kind, later_bytes),
                            "resuming this fit, which mixes in memory"))
        return false;

    /* A resumed fit has yet to restore its models, which a new checkpoint would lose. */
    cpr_journal *journal = context->journal;
    if (self->mixing_route == CPR_MIXED_IN_MEMORY)
        context->journal = NULL;
    self->working = cpr_mix_in_memory(self->modelled, kind, self->options.seed);
    context->journal = journal;

    self->mixing_route = CPR_MIXED_IN_MEMORY;
    return self->working != NULL;
}

/* The routes round differently, so a resumed fit keeps to its own. */
static bool mix_first(cpr_fitting *self)
{
    cpr_context *context = self->modelled->source->context;
    cpr_mixing_kind kind = cpr_mixing_kind_of(self->options.transform);
    self->measured_on = self->modelled;
    self->mixing_route = CPR_MIXED_NOWHERE;
    if (!cpr_checkpoint_register(context, "mixed", &self->mixing_route, sizeof self->mixing_route))
        return false;
    if (self->mixing_route > CPR_MIXED_NOWHERE)
        return cpr_fail_checkpoint(context, "mixed");

    mixed_plan plan = plan_after_mixing(self);
    bool is_in_memory = self->mixing_route == CPR_MIXED_NOWHERE
                            ? cpr_mix_in_memory_bytes(self->modelled, kind, plan.ample_bytes) <=
                                  cpr_memory_for_plans(context)
                            : self->mixing_route == CPR_MIXED_IN_MEMORY;
    return is_in_memory ? mix_in_memory(self, kind, plan.least_bytes)
                        : mix_into_copy(self, kind, plan.least_bytes);
}

/* The whole fit is planned first, so that too small a budget is refused before any pass. */
static bool preprocess(cpr_fitting *self)
{
    const cpr_fit_options *options = &self->options;
    cpr_preprocessing_options_advise(self->given, options);
    self->modelled = cpr_tensor_preprocessed(self->given, options->center, options->scale);
    if (!self->modelled || self->modelled == self->given)
        return self->modelled != NULL;

    size_t bytes;
    if (options->method == CPR_METHOD_MIX) {
        self->measured_on = self->modelled;
        bytes = plan_after_mixing(self).least_bytes;
    } else {
        cpr_run run = run_on(self, self->modelled);
        bytes = cpr_run_plan(&run, closing_bytes(self, &run));
    }
    return cpr_preprocess(self->modelled, bytes, "this fit");
}

static bool choose_tensor(cpr_fitting *self)
{
    cpr_fit_options *options = &self->options;
    uint64_t kind = self->given->mixing.kind;
    self->working = self->modelled;

    if (options->method == CPR_METHOD_MIX && !kind)
        return mix_first(self);
    if (kind != CPR_MIX_FFT)
        return true;

    /* Only CPRAND-MIX works in a complex basis. */
    if (options->method == CPR_METHOD_RAND || options->passes == CPR_ZERO)
        options->method = CPR_METHOD_MIX;
    if (options->method == CPR_METHOD_MIX)
        self->measured_on = self->given;
    else
        self->working = cpr_tensor_unmixed(self->given, options->output);
    return self->working != NULL;
}

static bool announce_missing(const cpr_run *run)
{
    size_t n_missing = run->data.totals.n_missing, entries = run->data.entries;
    if (n_missing == 0)
        return true;
    cpr_note(run->context,
             "%zu of the %zu entries (%.3g%%) are missing, and the fit leaves them out", n_missing,
             entries, 100 * (double)n_missing / (double)entries);
    return !run->tensor->summary_store || cpr_warn_of_empty_slices(run->tensor->summary_store);
}

static bool run_method(cpr_fitting *self)
{
    cpr_run *run = &self->run;
    if (self->plain.has_missing && self->plain.totals.squared_norm == 0 &&
        !cpr_measure_tensor(self->working->source, &self->plain.totals))
        return false;

    *run = run_on(self, self->working);
    self->is_running = cpr_run_open(run, closing_bytes(self, run));
    return self->is_running && announce_missing(run) && run->method->fit(run) &&
           (!validates_apart(run) || cpr_validate_stage(run, NULL)) && cpr_halves_finish(run);
}

/* Missing entries change the whole plan, and a plain source does not tell of them beforehand. So a
 * run assumes that there are none, and starts again at the first that it meets. */
static bool run_until_right(cpr_fitting *self)
{
    cpr_context *context = self->given->source->context;
    if (!cpr_checkpoint_register(context, "plain", &self->plain, sizeof self->plain))
        return false;
    if (self->plain.totals.n_missing >= cpr_layout_entries(&self->working->source->layout))
        return cpr_fail_checkpoint(context, "plain");

    size_t mark = cpr_checkpoint_mark(context);
    if (run_method(self))
        return true;
    if (!context->met_missing || self->plain.has_missing)
        return false;

    /* Drop all that the first attempt set up. */
    cpr_forget_failure(context);
    cpr_checkpoint_release(context, mark);
    cpr_run_close(&self->run);
    self->run = (cpr_run){0};
    self->is_running = false;
    self->plain.has_missing = true;
    return run_method(self);
}

static bool save(cpr_fitting *self, bool is_finished)
{
    cpr_ranks *ranks = self->ranks;
    for (size_t i = 0; i < ranks->count; i++)
        if (ranks->models[i] && !cpr_preprocessing_annex(self->modelled, ranks->models[i]))
            return false;
    return cpr_results_save(self, is_finished);
}

static bool fit(cpr_fitting *self)
{
    cpr_tensor *tensor = self->given;
    cpr_context *context = tensor->source->context;
    const cpr_fit_options *options = &self->options;

    /* Spooling tells a pipe's length, so centring is checked both before and after. */
    if (!cpr_fit_options_check(tensor, options) ||
        !cpr_preprocessing_options_check(tensor, options) || !cpr_results_open(self) ||
        !cpr_results_claim(self) || !cpr_tensor_spool(tensor, options->output, false) ||
        (options->start_model &&
         !cpr_tensor_check_model(tensor, options->start_model, "the starting model")) ||
        !cpr_preprocessing_options_check(tensor, options) || !preprocess(self) ||
        !choose_tensor(self))
        return false;

    if (run_until_right(self) && cpr_results_collect(self) && cpr_results_measure(self))
        return save(self, true);

    /* A cancelled run still saves its models, marked as unfinished. */
    if (context->failure == CPR_CANCELLED && self->journal && self->is_running &&
        (self->ranks->models[0] || cpr_results_collect(self)))
        save(self, false);
    return false;
}

static cpr_ranks *fit_all(cpr_tensor *tensor, const cpr_fit_options *options, bool is_range)
{
    cpr_context *context = cpr_tensor_begin(tensor);
    cpr_fitting self = {.given = tensor, .is_range = is_range};
    bool ok =
        cpr_struct_read(context, &self.options, sizeof self.options, options) &&
        (is_range == (self.options.last_rank != 0) ||
         cpr_fail(context, CPR_BAD_CALL, "last_rank goes with cpr_fit_ranks(), which needs it")) &&
        fit(&self);

    cpr_run_close(&self.run);
    cpr_tensor_close_copy(self.working, self.modelled);
    cpr_tensor_close_copy(self.modelled, tensor);
    cpr_work_file_close(self.mixed_copy, false);
    cpr_results_release(&self, ok);

    if (ok)
        return self.ranks;
    cpr_ranks_close(self.ranks);
    return NULL;
}

cpr_status cpr_fit(cpr_tensor *tensor, const cpr_fit_options *options, cpr_model **model,
                   cpr_fit_report *report)
{
    if (report && report->size < sizeof(size_t))
        return cpr_tensor_end(tensor, cpr_fail(cpr_tensor_begin(tensor), CPR_BAD_CALL,
                                               "the report was not made with CPR_INIT"));

    cpr_ranks *ranks = fit_all(tensor, options, false);
    if (!ranks)
        return cpr_tensor_end(tensor, false);

    cpr_ranks_model(ranks, 0, report);
    if (model) {
        *model = ranks->models[0];
        ranks->models[0] = NULL;
    }

    cpr_ranks_close(ranks);
    return cpr_tensor_end(tensor, true);
}

cpr_status cpr_fit_ranks(cpr_tensor *tensor, const cpr_fit_options *options, cpr_ranks **ranks)
{
    cpr_ranks *found = fit_all(tensor, options, true);
    bool ok = found != NULL;
    if (ok && ranks)
        *ranks = found;
    else
        cpr_ranks_close(found);
    return cpr_tensor_end(tensor, ok);
}
