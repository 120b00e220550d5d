/* cpr_fit(): gets the tensor into the form that the method needs, runs it, and hands back models
 * in the original basis. */
#include <math.h>

#include "engine/eval.h"
#include "engine/export.h"
#include "engine/fit_options.h"
#include "engine/mix.h"
#include "engine/model.h"
#include "engine/record.h"

typedef struct {
    cpr_fit_options options;
    cpr_tensor *given;
    cpr_tensor *working;     /* what the method runs on: the same, or a mixed or unmixed copy */
    const cpr_tensor *judge; /* if the exact fit is not the method's to measure: on what it is */
    cpr_journal *journal;
    uint64_t job;
    uint64_t is_mixed; /* the copy for --method mix is complete */
    cpr_output *mixed_copy;
    cpr_trial trial;
    cpr_run run;
    cpr_model *result;
} fitting;

static cpr_run run_on(fitting *self, const cpr_tensor *tensor)
{
    self->trial =
        (cpr_trial){.seed = self->options.seed, .model = {.rank = (size_t)self->options.rank}};
    return (cpr_run){.context = tensor->source->context,
                     .tensor = tensor,
                     .source = tensor->source,
                     .options = self->options,
                     .rules = cpr_rules_of(&self->options),
                     .method = cpr_method_of(&self->options),
                     .trials = &self->trial,
                     .n_trials = 1,
                     .totals = tensor->totals,
                     .is_measured_later = self->judge != NULL};
}

static size_t judging_bytes(const fitting *self)
{
    const cpr_layout *layout = &self->given->source->layout;
    size_t shape[CPR_ORDER_LIMIT];
    cpr_layout_by_mode(layout, layout->size, shape);
    cpr_factors model;
    cpr_factors_carve(&model, &(cpr_arena){0}, layout->order, shape, (size_t)self->options.rank);
    return self->judge
               ? cpr_evaluate_bytes(self->judge, &model, 1) + model.n_values * sizeof(double)
               : 0;
}

/* What the fit will need on a mixed copy. Its chunks are not settled yet, hence the margin. */
static size_t bytes_after_mixing(fitting *self, cpr_mixing_kind kind)
{
    const cpr_source *source = self->given->source;
    cpr_tensor mixed = {.mixing = {.kind = kind, .source_dtype = source->layout.dtype}};
    cpr_layout layout = source->layout;
    layout.dtype = cpr_mixed_dtype(&mixed.mixing);
    size_t chunk[CPR_ORDER_LIMIT];
    cpr_natural_chunk(layout.order, layout.size, layout.dtype, CPR_HUGE, chunk);
    cpr_source outline = cpr_store_outline(source->context, &layout, chunk);
    mixed.source = &outline;
    cpr_run run = run_on(self, &mixed);
    return cpr_run_plan(&run, judging_bytes(self)) / 4 * 5 + 4 * CPR_MIB;
}

static bool mix_first(fitting *self)
{
    cpr_tensor *given = self->given;
    cpr_context *context = given->source->context;
    cpr_mixing_kind kind = cpr_mixing_kind_of(self->options.transform);
    self->judge = given;
    if (!cpr_keep(context, "mixed", &self->is_mixed, sizeof self->is_mixed) ||
        !(self->mixed_copy =
              cpr_work_file_open(context, CPR_WORK_FILE_LIMIT - 1, self->options.output)))
        return false;
    if (!self->is_mixed) {
        size_t mark = cpr_keep_mark(context);
        self->is_mixed = cpr_write_mixed(given, self->mixed_copy, kind, self->options.seed,
                                         bytes_after_mixing(self, kind), true);
        cpr_keep_release(context, mark);
    }
    cpr_store *store = self->is_mixed ? cpr_store_open(cpr_output_reopen(self->mixed_copy)) : NULL;
    return store && cpr_tensor_adopt(given->session, &store->source, &self->working) &&
           (self->working->mixing.source_identity == given->source->identity ||
            cpr_fail_checkpoint(context, "mixed"));
}

static bool choose_tensor(fitting *self)
{
    cpr_fit_options *options = &self->options;
    uint64_t kind = self->given->mixing.kind;
    self->working = self->given;
    if (options->method == CPR_METHOD_MIX && !kind)
        return mix_first(self);
    if (kind != CPR_MIX_FFT)
        return true;
    /* Only CPRAND-MIX works in a complex basis. */
    if (options->method == CPR_METHOD_RAND || options->passes == CPR_ZERO)
        options->method = CPR_METHOD_MIX;
    if (options->method == CPR_METHOD_MIX)
        self->judge = self->given;
    else
        self->working = cpr_tensor_unmixed(self->given, options->output);
    return self->working != NULL;
}

static bool is_finite(const cpr_factors *model)
{
    bool finite = true;
    for (size_t i = 0; i < model->n_values; i++)
        finite &= isfinite(model->weights[i]);
    return finite;
}

/* The trial stays as it is, since a checkpoint may yet be taken. */
static bool make_model(fitting *self)
{
    cpr_run *run = &self->run;
    const cpr_factors *answer = cpr_trial_answer(run, &self->trial);
    cpr_sweep_close(run->sweep);
    run->sweep = NULL;
    if (!is_finite(answer))
        return cpr_fail(run->context, CPR_BAD_INPUT,
                        "the fit overflowed: rescale the data, or try another --seed or start");
    self->result = cpr_model_new(self->given->session, run->order, run->shape, answer->rank);
    if (!self->result)
        return false;
    cpr_factors *factors = &self->result->factors;
    cpr_factors_copy(factors, answer);
    if (run->basis.mixing.kind && !cpr_run_is_complex(run))
        cpr_basis_mix_model(&run->basis, true, factors);
    cpr_factors_standardize(factors);
    return true;
}

static bool judge(fitting *self)
{
    cpr_outcome *outcome = &self->trial.outcome;
    if (!self->judge || self->options.passes == CPR_ZERO)
        return true;
    if (!cpr_evaluate(self->judge, &self->result->factors, 1, &outcome->fit))
        return false;
    outcome->is_exact = true;
    outcome->standard_error = 0;
    return true;
}

static bool save(fitting *self, bool is_finished)
{
    cpr_output *output = self->journal ? cpr_journal_output(self->journal) : NULL;
    self->result->record = cpr_trial_record(&self->run, &self->trial, self->job, is_finished);
    return self->result->record &&
           (!output || (cpr_model_write(self->result, output) && cpr_output_commit(output)));
}

static bool fit(fitting *self)
{
    cpr_run *run = &self->run;
    if (!choose_tensor(self))
        return false;
    *run = run_on(self, self->working);
    if (!cpr_run_open(run, judging_bytes(self)))
        return false;
    if (run->method->fit(run) && make_model(self) && judge(self))
        return save(self, true);
    if (run->context->failure == CPR_CANCELLED && self->journal &&
        (self->result || make_model(self)))
        save(self, false);
    return false;
}

static bool open_journal(fitting *self)
{
    cpr_session *session = self->given->session;
    const char *path = self->options.output;
    cpr_facts facts = cpr_fit_facts(self->given, &self->options);
    bool can_return = self->given->source->identity != 0;
    self->job = can_return ? cpr_facts_hash(&facts) : 0;
    if (!path)
        return true;
    /* An interruption leaves a model there, and so does a kill just before the end. */
    bool is_ours = false;
    if (session->context.resume && !session->context.force && can_return &&
        !cpr_find_model_of_job(session, path, self->job, &is_ours))
        return false;
    self->journal = cpr_journal_open(&session->context, path, can_return ? &facts : NULL, is_ours);
    if (self->journal)
        cpr_journal_output(self->journal)->may_replace |= is_ours;
    return self->journal != NULL;
}

cpr_status cpr_fit(cpr_tensor *tensor, const cpr_fit_options *options, cpr_model **model,
                   cpr_fit_report *report)
{
    cpr_context *context = cpr_tensor_begin(tensor);
    fitting self = {.given = tensor};
    const cpr_fit_options *given = &self.options;
    bool ok = cpr_struct_read(context, &self.options, sizeof self.options, options) &&
              cpr_fit_options_check(tensor, given) && open_journal(&self) &&
              cpr_tensor_spool(tensor, given->output, false) &&
              (!given->start_model ||
               cpr_tensor_check_model(tensor, given->start_model, "the starting model")) &&
              fit(&self);
    if (ok) {
        cpr_fit_report ours = cpr_trial_report(&self.run, &self.trial);
        cpr_struct_write(report, &ours, sizeof ours);
    }
    if (ok && model)
        *model = self.result;
    else
        cpr_model_close(self.result);
    cpr_run_close(&self.run);
    cpr_tensor_close_copy(self.working, tensor);
    cpr_work_file_close(self.mixed_copy, false);
    cpr_journal_close(self.journal, ok);
    return cpr_tensor_end(tensor, ok);
}
