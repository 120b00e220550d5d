#include <math.h>

#include "engine/model.h"
#include "engine/passes/contraction.h"
#include "engine/tensor.h"

static bool evaluate(cpr_tensor *tensor, const cpr_factors *model, double *fit)
{
    cpr_source *source = tensor->source;
    cpr_survey survey;
    cpr_contraction residual;
    cpr_survey_init(&survey, source, &source->layout, &source->grid);
    cpr_contraction_init(&residual, source, model, 0, true);
    cpr_pass pass = {.phase = "measuring the exact fit"};
    if (!tensor->store)
        cpr_pass_add(&pass, &survey.consumer);
    cpr_pass_add(&pass, &residual.consumer);

    size_t work_bytes = 2 * model->rank * model->rank * sizeof(double);
    if (!cpr_memory_require(source->context, cpr_max(work_bytes, cpr_pass_bytes(source, &pass)),
                            "measuring this fit"))
        return false;
    double *work = cpr_alloc(source->context, work_bytes, 1);
    if (!work)
        return false;
    pass.precision = cpr_residual_precision(model, 0, work);
    cpr_free(work);
    if (pass.precision == CPR_SINGLE)
        pass.precision = cpr_choose_precision(&source->layout, tensor->totals.energy);
    if (!cpr_sweep_once(source, &pass) || (!tensor->store && !cpr_survey_conclude(&survey)))
        return false;
    double energy = tensor->store ? tensor->totals.energy : survey.totals.energy;
    *fit = 1 - sqrt(residual.residual_energy) / sqrt(energy);
    return true;
}

cpr_status cpr_eval(cpr_tensor *tensor, const cpr_model *model, double *fit)
{
    cpr_tensor_begin(tensor);
    return cpr_tensor_end(tensor,
                          (!tensor->source->unsized || cpr_tensor_spool(tensor, NULL, false)) &&
                              cpr_tensor_check_model(tensor, model, "the model") &&
                              evaluate(tensor, &model->factors, fit));
}
