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
    cpr_trial trial;
    cpr_run run;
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
    return self->judge ? cpr_evaluate_bytes(self->judge, &model, 1) : 0;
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
    return cpr_run_plan(&run, cpr_method_of(&self->options), judging_bytes(self)) / 4 * 5 +
           4 * CPR_MIB;
}

static bool mix_first(fitting *self)
{
    cpr_tensor *given = self->given;
    cpr_mixing_kind kind = cpr_mixing_kind_of(self->options.transform);
    self->judge = given;
    cpr_output *copy = cpr_scratch_open(given->source->context, self->options.output);
    bool ok = copy && cpr_write_mixed(given, copy, kind, self->options.seed,
                                      bytes_after_mixing(self, kind), true);
    cpr_store *store = ok ? cpr_store_open(cpr_output_reopen(copy)) : NULL;
    cpr_output_close(copy);
    return store && cpr_tensor_adopt(given->session, &store->source, &self->working);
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

static bool conclude(fitting *self)
{
    cpr_run *run = &self->run;
    cpr_trial *trial = &self->trial;
    cpr_sweep_close(run->sweep);
    run->sweep = NULL;
    if (!is_finite(&trial->model) || !isfinite(trial->outcome.fit))
        return cpr_fail(run->context, CPR_BAD_INPUT,
                        "the fit overflowed: rescale the data, or try another --seed or start");
    if (run->basis.mixing.kind && !cpr_run_is_complex(run))
        cpr_basis_mix_model(&run->basis, true, &trial->model);
    cpr_factors_standardize(&trial->model);
    if (!self->judge || self->options.passes == CPR_ZERO)
        return true;
    trial->outcome.is_exact = true;
    trial->outcome.standard_error = 0;
    return cpr_evaluate(self->judge, &trial->model, 1, &trial->outcome.fit);
}

static cpr_model *make_model(const cpr_run *run, const cpr_trial *trial)
{
    cpr_model *model =
        cpr_model_new(run->tensor->session, run->order, run->shape, trial->model.rank);
    if (!model)
        return NULL;
    cpr_factors_copy(&model->factors, &trial->model);
    model->record = cpr_trial_record(run, trial);
    if (model->record)
        return model;
    cpr_model_close(model);
    return NULL;
}

static cpr_model *fit(fitting *self, cpr_fit_report *report)
{
    cpr_model *model = NULL;
    if (choose_tensor(self)) {
        const cpr_method_ops *method = cpr_method_of(&self->options);
        self->run = run_on(self, self->working);
        if (cpr_run_open(&self->run, method, judging_bytes(self)) && method->fit(&self->run) &&
            conclude(self))
            model = make_model(&self->run, &self->trial);
        *report = cpr_trial_report(&self->run, &self->trial);
    }
    cpr_run_close(&self->run);
    cpr_tensor_close_copy(self->working, self->given);
    return model;
}

cpr_status cpr_fit(cpr_tensor *tensor, const cpr_fit_options *options, cpr_model **model,
                   cpr_fit_report *report)
{
    cpr_context *context = cpr_tensor_begin(tensor);
    fitting self = {.given = tensor};
    const cpr_fit_options *given = &self.options;
    cpr_fit_report ours;
    cpr_output *output = NULL;
    cpr_model *result = NULL;
    bool ok = cpr_struct_read(context, &self.options, sizeof self.options, options) &&
              cpr_fit_options_check(tensor, given) &&
              (!given->output || (output = cpr_output_open(context, given->output))) &&
              cpr_tensor_spool(tensor, given->output, false) &&
              (!given->start_model ||
               cpr_tensor_check_model(tensor, given->start_model, "the starting model")) &&
              (result = fit(&self, &ours)) &&
              (!output || (cpr_model_write(result, output) && cpr_output_commit(output)));
    cpr_output_close(output);
    if (ok)
        cpr_struct_write(report, &ours, sizeof ours);
    if (ok && model)
        *model = result;
    else
        cpr_model_close(result);
    return cpr_tensor_end(tensor, ok);
}
