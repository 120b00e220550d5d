#include "engine/tensor/eval.h"

#include <assert.h>
#include <math.h>
#include <xxhash.h>

#include "engine/mixing/spectrum.h"
#include "engine/model/model.h"
#include "engine/passes/bundle.h"
#include "engine/passes/mttkrp.h"
#include "engine/tensor/export.h"
#include "engine/tensor/preprocessed.h"

/* One model's part in the pass. */
typedef struct {
    cpr_factors mixed;     /* the model in a mixed store's real basis */
    cpr_mttkrp mttkrp;     /* used only for the squared residual that it sums */
    cpr_spectrum spectrum; /* instead, for the FFT */
} share;

typedef struct {
    const cpr_tensor *tensor;
    const cpr_factors *models;
    size_t count;
    cpr_basis basis;
    cpr_survey survey;
    share *shares;
    double *work;
    cpr_bundle bundle;
    cpr_pass pass;
} evaluation;

static bool is_complex(const evaluation *self)
{
    return self->tensor->mixing.kind == CPR_MIX_FFT;
}

static void carve(evaluation *self, cpr_arena *arena)
{
    const cpr_source *source = self->tensor->source;
    self->shares = cpr_carve(arena, self->count, sizeof(share));
    self->bundle = cpr_bundle_of(cpr_carve(arena, self->count, sizeof(cpr_consumer *)));

    size_t max_rank = 0;
    for (size_t m = 0; m < self->count; m++) {
        /* There are no shares yet while the arena only measures. */
        share unused, *part = self->shares ? &self->shares[m] : &unused;
        const cpr_factors *model = &self->models[m];
        max_rank = cpr_max(max_rank, model->rank);

        if (is_complex(self)) {
            cpr_spectrum_carve(&part->spectrum, arena, &self->basis, source, model);
            cpr_bundle_add(&self->bundle, &part->spectrum.consumer);
            continue;
        }
        if (self->tensor->mixing.kind) {
            cpr_factors_carve(&part->mixed, arena, model->order, model->size, model->rank);
            model = &part->mixed;
        }
        cpr_mttkrp_init(&part->mttkrp, source, model, 0, CPR_OF_RESIDUAL);
        cpr_bundle_add(&self->bundle, &part->mttkrp.consumer);
    }

    self->work = cpr_carve(arena, 2 * max_rank * max_rank, sizeof(double));
    cpr_survey_init(&self->survey, source, &source->layout, &source->grid);
    cpr_survey_allow_missing(&self->survey, &source->grid);
    self->pass = (cpr_pass){
        .phase = "evaluating",
        .precision = cpr_choose_precision(&source->layout, self->tensor->totals.squared_norm)};

    /* A store knows its norm. Any other tensor has it measured in the same pass. */
    if (!self->tensor->store)
        cpr_pass_add(&self->pass, &self->survey.consumer);
    cpr_pass_add(&self->pass, &self->bundle.consumer);
}

size_t cpr_evaluate_bytes(const cpr_tensor *tensor, const cpr_factors *models, size_t count)
{
    const cpr_source *source = tensor->source;
    evaluation self = {.tensor = tensor, .models = models, .count = count};
    size_t own_bytes = CPR_BYTES_OF(arena, carve(&self, arena));

    return own_bytes + cpr_pass_bytes(source, &self.pass) +
           cpr_basis_bytes(&tensor->mixing, &source->layout, source->context->threads);
}

/* Brings model m into the tensor's basis, and raises the pass's precision if the model needs it. */
static void prepare(evaluation *self, size_t m)
{
    assert(m < self->count);

    share *part = &self->shares[m];
    if (is_complex(self)) {
        cpr_spectrum_update_all(&part->spectrum);
        return;
    }

    if (self->tensor->mixing.kind) {
        cpr_factors_copy(&part->mixed, &self->models[m]);
        cpr_basis_mix_model(&self->basis, false, &part->mixed);
    }
    if (cpr_residual_precision(part->mttkrp.model, 0, self->work) == CPR_DOUBLE)
        self->pass.precision = CPR_DOUBLE;
}

static double *residual_of(const evaluation *self, size_t m)
{
    return is_complex(self) ? &self->shares[m].spectrum.residual_squared_norm
                            : &self->shares[m].mttkrp.residual_squared_norm;
}

static bool measure(evaluation *self, double *fits, double *const *slices)
{
    const cpr_tensor *tensor = self->tensor;
    cpr_context *context = tensor->source->context;
    size_t mark = cpr_checkpoint_mark(context);
    bool ok = cpr_survey_register(&self->survey, &self->pass, cpr_checkpoint_register) &&
              cpr_register_position(cpr_checkpoint_register, context, &self->pass);

    for (size_t m = 0; ok && m < self->count; m++) {
        prepare(self, m);
        ok = cpr_checkpoint_register(context, cpr_section_name("residual", (int)m).text,
                                     residual_of(self, m), sizeof(double));
        if (!ok || !slices || !slices[m])
            continue;

        /* There is a sum for each slice, so as many as all the factors have rows. */
        cpr_mttkrp_set_slices(&self->shares[m].mttkrp, slices[m]);
        ok = cpr_checkpoint_register(
            context, cpr_section_name("slice sums", (int)m).text, slices[m],
            (self->models[m].n_values / self->models[m].rank - 1) * sizeof(double));
    }

    ok = ok && cpr_sweep_once(tensor->source, &self->pass) &&
         (tensor->store || cpr_survey_conclude(&self->survey));
    cpr_checkpoint_release(context, mark);

    double squared_norm =
        tensor->store ? tensor->totals.squared_norm : self->survey.totals.squared_norm;
    for (size_t m = 0; ok && m < self->count; m++)
        fits[m] = 1 - sqrt(*residual_of(self, m)) / sqrt(squared_norm);

    return ok;
}

bool cpr_evaluate(const cpr_tensor *tensor, const cpr_factors *models, size_t count, double *fits,
                  double *const *slices)
{
    const cpr_source *source = tensor->source;
    evaluation self = {.tensor = tensor,
                       .models = models,
                       .count = count,
                       .basis = cpr_basis_of(&tensor->mixing, false)};
    cpr_arena arena = {0};
    bool ok = CPR_ALLOCATE(source->context, &arena, carve(&self, &arena)) &&
              (!tensor->mixing.kind || cpr_basis_open(&self.basis, source->context, &source->layout,
                                                      source->context->threads)) &&
              measure(&self, fits, slices);
    cpr_basis_close(&self.basis);
    cpr_free(arena.base);
    return ok;
}

static bool evaluate_model(cpr_tensor *tensor, const cpr_model *model, double *fit)
{
    if ((cpr_source_awaits_copy(tensor->source) && !cpr_tensor_spool(tensor, NULL, false)) ||
        !cpr_tensor_check_model(tensor, model, "the model"))
        return false;

    const cpr_factors *factors = &model->factors;
    cpr_tensor *modelled = cpr_tensor_under_model(tensor, model, -1);
    uint64_t fingerprint = XXH3_64bits(factors->weights, factors->n_values * sizeof(double));
    bool ok =
        modelled && cpr_meet(tensor->source->context, "loading the model", fingerprint) &&
        cpr_preprocess(modelled, cpr_evaluate_bytes(modelled, factors, 1), "measuring this fit") &&
        cpr_evaluate(modelled, factors, 1, fit, NULL);
    cpr_tensor_close_copy(modelled, tensor);
    return ok;
}

cpr_status cpr_eval(cpr_tensor *tensor, const cpr_model *model, double *fit)
{
    cpr_tensor_begin(tensor);
    return cpr_tensor_end(tensor, evaluate_model(tensor, model, fit));
}
