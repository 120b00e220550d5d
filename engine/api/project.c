/* The public call that gives the scores of new samples on a fitted model. */
#include <string.h>
#include <xxhash.h>

#include "engine/api/projecting.h"
#include "engine/fit/record.h"
#include "engine/solve/one_mode.h"
#include "engine/tensor/agreement.h"
#include "engine/tensor/export.h"
#include "engine/tensor/preprocessed.h"
#include "io/sys/peers.h"
#include "io/views/unit_mode.h"

typedef struct {
    cpr_projecting work;
    cpr_project_options options;
    cpr_tensor *given, *unmixed;
    cpr_tensor whole; /* borrows the unmixed tensor, and has all the model's modes */
    cpr_unit_mode_source one_sample;
    cpr_journal *journal;
} projection_call;

/* The input's names serve for a model that has none. */
static bool find_mode(projection_call *self)
{
    cpr_projecting *work = &self->work;
    const cpr_source *source = self->given->source;
    const char *text = self->options.mode;
    int order = work->fitted->factors.order;
    if (!text)
        return cpr_fail(work->context, CPR_BAD_CALL,
                        "a projection needs --mode, the mode of the samples");

    const cpr_names *names = work->fitted->names;
    if (!names && source->layout.order == order)
        names = source->names;
    return cpr_find_mode(work->context, names, order, "--mode", text, strlen(text), &work->mode);
}

/* A pipe's length passes until it is known. */
static bool check_shape(const projection_call *self)
{
    const cpr_projecting *work = &self->work;
    const cpr_factors *model = &work->fitted->factors;
    const cpr_source *source = self->given->source;
    size_t shape[CPR_ORDER_LIMIT];
    cpr_layout_by_mode(&source->layout, source->layout.size, shape);

    int n_lacking = model->order - source->layout.order;
    bool suits = n_lacking == 0 || n_lacking == 1;
    cpr_text wanted = {""};
    for (int mode = 0; mode < model->order; mode++) {
        cpr_text_append(&wanted, "%s%s", mode ? "x" : "",
                        mode == work->mode ? "N" : cpr_list_text(model->size + mode, 1, "").text);

        int its = mode > work->mode ? mode - n_lacking : mode;
        suits = suits && (mode == work->mode || (its == 0 && source->unsized) ||
                          shape[its] == model->size[mode]);
    }

    return suits ||
           cpr_fail(work->context, CPR_BAD_INPUT,
                    "%s has shape %s, but with --mode %d the model needs %s for N samples, "
                    "or the same without N for one: check --mode, and shape the input as "
                    "for the fit",
                    source->name, cpr_layout_text(&source->layout).text, work->mode, wanted.text);
}

/* Its ridges go into the order that the model was given in, which the projection keeps. */
static bool find_rule(projection_call *self)
{
    cpr_projecting *work = &self->work;
    const cpr_model *model = work->fitted;
    double ridges[CPR_MAX_RANK] = {0};
    work->is_unconstrained = self->options.unconstrained;
    if (!work->is_unconstrained && !cpr_rule_of_record(model, work->mode, &work->rule, ridges))
        return false;

    for (size_t r = 0; r < model->factors.rank; r++)
        work->ridges[model->origins[r].place] = ridges[r];
    work->rule.ridge = work->ridges;
    return true;
}

static bool check_samples(const cpr_projecting *work)
{
    size_t count = cpr_projected_outline(work).size[work->mode], rank = work->fitted->factors.rank;
    return !(work->rule.kinds & CPR_ORTHOGONAL) || count >= rank ||
           cpr_fail(work->context, CPR_BAD_CALL,
                    "the model was fitted with --orthogonal %d, which needs at least %zu samples, "
                    "and %s has %zu: give more, or --unconstrained",
                    work->mode, rank, work->source->name, count);
}

/* Of all in a model that bears on its projection. */
static uint64_t fingerprint_of(const cpr_model *model)
{
    const cpr_factors *factors = &model->factors;
    uint64_t hash = XXH3_64bits(factors->weights, factors->n_values * sizeof(double));
    hash = XXH3_64bits_withSeed(model->origins, factors->rank * sizeof *model->origins, hash);
    if (model->record)
        hash = XXH3_64bits_withSeed(model->record, strlen(model->record), hash);
    for (const cpr_annex *annex = model->annexes; annex; annex = annex->next)
        hash = XXH3_64bits_withSeed(
            annex->values, cpr_product(annex->shape, 0, annex->order) * sizeof(double), hash);
    return hash;
}

static bool claim_output(projection_call *self)
{
    cpr_projecting *work = &self->work;
    cpr_context *context = work->context;
    const char *path = self->options.output;

    cpr_job_spec spec = {""};
    cpr_job_spec_add(&spec, "command", "project");
    cpr_tensor_add_to_job_spec(self->given, &spec);
    cpr_job_spec_add(&spec, "fingerprint of the model", "%016zx",
                     (size_t)fingerprint_of(work->fitted));
    cpr_job_spec_add(&spec, "--mode", "%d", work->mode);
    cpr_job_spec_add(&spec, "--unconstrained", "%s", work->is_unconstrained ? "yes" : "no");
    work->job = self->given->source->identity ? cpr_job_spec_hash(&spec) : 0;
    if (!path)
        return true;

    /* A kill just before the end leaves this job's model there. */
    bool is_ours = false;
    if (cpr_leads(context) && context->resume && !context->force && work->job &&
        !cpr_find_model_of_job(self->given->session, path, work->job, &is_ours))
        return false;
    self->journal = cpr_journal_open(context, path, work->job ? &spec : NULL, is_ours);
    if (self->journal)
        cpr_journal_output(self->journal)->may_replace |= is_ours;
    return self->journal != NULL;
}

/* Offsets across another mode, and scales within this one, belong to the samples themselves. */
static bool needs_own_preprocessing(const cpr_projecting *work)
{
    unsigned samples = 1U << work->mode;
    return cpr_annexed_modes(work->fitted, CPR_OFFSET) & ~samples ||
           cpr_annexed_modes(work->fitted, CPR_SCALE) & samples;
}

static bool open_view(projection_call *self)
{
    cpr_projecting *work = &self->work;
    const cpr_tensor *given = self->given;
    self->whole = *self->unmixed;
    if (self->whole.source->layout.order < work->fitted->factors.order)
        self->whole.source = cpr_add_unit_mode(&self->one_sample, self->whole.source, work->mode);

    if (!(work->tensor = cpr_tensor_under_model(&self->whole, work->fitted, work->mode)))
        return false;
    work->source = work->tensor->source;
    work->may_miss = given->store ? given->totals.n_missing > 0
                                  : cpr_dtype_kind(given->source->layout.dtype) == 'f';
    return true;
}

static void close_view(projection_call *self)
{
    cpr_tensor_close_copy(self->work.tensor, &self->whole);
    self->work.tensor = NULL;
}

static size_t bytes_needed(const cpr_projecting *work, bool in_one_sweep)
{
    return cpr_projected_bytes(work) + cpr_scores_bytes(work, in_one_sweep);
}

/* A sample's residual is in the original basis, so a mixed store is unmixed. A pipe is read as it
 * comes if it can be. */
static bool choose_source(projection_call *self)
{
    cpr_projecting *work = &self->work;
    cpr_tensor *given = self->given;
    const char *near_path = self->options.output;
    if ((cpr_source_awaits_copy(given->source) || needs_own_preprocessing(work)) &&
        !(cpr_tensor_spool(given, near_path, false) && check_shape(self)))
        return false;
    if (!(self->unmixed = cpr_tensor_unmixed(given, near_path)) || !open_view(self))
        return false;

    /* The view may hold a copy of the model's offsets too. */
    size_t bytes = bytes_needed(work, true) + cpr_preprocessing_annex_bytes(work->tensor);
    if (!given->source->spool || bytes <= cpr_memory_for_plans(work->context))
        return true;

    close_view(self);
    return cpr_tensor_spool(given, near_path, false) && open_view(self);
}

static void advise(const cpr_projecting *work)
{
    unsigned kinds = work->rule.kinds;
    if (needs_own_preprocessing(work))
        cpr_note(work->context, "each sample is centred or scaled by its own values, as in the "
                                "fit, and finding those takes a further pass");
    if (cpr_couples_rows(kinds))
        cpr_note(work->context,
                 "mode %d is %s, so each sample's scores depend on the other new samples; "
                 "--unconstrained solves each alone",
                 work->mode,
                 kinds & CPR_ORTHOGONAL ? "orthogonal"
                 : kinds & CPR_UNIMODAL ? "unimodal"
                                        : "smooth");
}

static bool project(projection_call *self)
{
    cpr_projecting *work = &self->work;
    if (!find_mode(self) || !check_shape(self) || !find_rule(self) || !claim_output(self) ||
        !choose_source(self) || !check_samples(work))
        return false;

    advise(work);
    if (!cpr_preprocess(work->tensor, bytes_needed(work, false), "this projection") ||
        !cpr_projected_begin(work))
        return false;

    cpr_warn_of_other_names(work->source, work->made->names, "the model");
    if (!cpr_find_scores(work) || !cpr_projected_finish(work) ||
        !cpr_meet(work->context, "saving the scores", 0))
        return false;

    cpr_output *output =
        self->journal && cpr_leads(work->context) ? cpr_journal_output(self->journal) : NULL;
    return !output || (cpr_model_write(work->made, output) && cpr_output_commit(output));
}

cpr_status cpr_project(cpr_tensor *tensor, const cpr_model *model,
                       const cpr_project_options *options, cpr_model **projection,
                       cpr_project_report *report)
{
    cpr_context *context = cpr_tensor_begin(tensor);
    projection_call self = {.work = {.context = context, .fitted = model}, .given = tensor};
    const cpr_projecting *work = &self.work;
    bool ok = (!report || report->size >= sizeof(size_t) ||
               cpr_fail(context, CPR_BAD_CALL, "the report was not made with CPR_INIT")) &&
              cpr_struct_read(context, &self.options, sizeof self.options, options) &&
              project(&self);

    close_view(&self);
    cpr_tensor_close_copy(self.unmixed, tensor);
    cpr_journal_close(self.journal, ok);
    if (ok) {
        cpr_project_report ours = {.fit = work->fit,
                                   .mode = work->mode,
                                   .samples = cpr_model_size(work->made, work->mode),
                                   .undetermined = (int64_t)work->undetermined.count,
                                   .missing = work->totals.n_missing};
        cpr_struct_write(report, &ours, sizeof ours);
    }

    if (ok && projection)
        *projection = work->made;
    else
        cpr_model_close(work->made);
    return cpr_tensor_end(tensor, ok);
}
