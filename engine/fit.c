#include <math.h>

#include "engine/model.h"
#include "engine/record.h"

static const cpr_method_ops *const methods[] = {[CPR_METHOD_AUTO] = &cpr_auto_method,
                                                [CPR_METHOD_ALS] = &cpr_als_method,
                                                [CPR_METHOD_RAND] = &cpr_rand_method};

static bool is_count(int64_t value, int64_t least)
{
    return value >= least && value <= (int64_t)CPR_FIBER_COUNT_LIMIT;
}

/* The complaint, or NULL. */
static const char *find_fault(const cpr_fit_options *options)
{
    bool is_als = options->method == CPR_METHOD_ALS;
    if (options->rank < 1 || options->rank > CPR_MAX_RANK)
        return "the rank must be from 1 to 1000";
    if ((unsigned)options->method >= sizeof methods / sizeof *methods ||
        (unsigned)options->start > CPR_START_HOSVD)
        return "unknown method or start";
    if (!is_count(options->samples, 0) || !is_count(options->fit_samples, 0))
        return "--samples and --fit-samples must be from 1 to 2147483647";
    if (options->passes < CPR_ZERO || options->max_iterations < CPR_ZERO ||
        options->patience < CPR_ZERO)
        return "--passes, --max-iters and --patience must not be negative";
    if (!(options->tolerance >= 0 || options->tolerance == CPR_ZERO) || !(options->target_fit <= 1))
        return "--tol must not be negative, and --target-fit must be at most 1";
    if (is_als && (options->samples || options->fit_samples))
        return "--method als draws no samples: leave out --samples and --fit-samples";
    if (options->method != CPR_METHOD_AUTO && (options->passes > 0 || (is_als && options->passes)))
        return "--passes limits --method auto; limit the other methods with --max-iters";
    if (options->method == CPR_METHOD_AUTO && options->passes == CPR_ZERO &&
        options->start == CPR_START_HOSVD)
        return "--init hosvd reads the whole tensor, which --passes 0 forbids";
    return NULL;
}

static bool check_options(cpr_context *context, const cpr_fit_options *options)
{
    const char *fault = find_fault(options);
    const cpr_model *start = options->start_model;
    if (fault)
        return cpr_fail(context, CPR_BAD_CALL, "%s", fault);
    return !start || start->factors.rank == (size_t)options->rank ||
           cpr_fail(context, CPR_BAD_INPUT,
                    "the starting model has rank %zu, but the rank asked for is %d",
                    start->factors.rank, options->rank);
}

static cpr_rules resolve_rules(const cpr_fit_options *options)
{
    cpr_rules rules = methods[options->method]->default_rules;
    if (options->max_iterations)
        rules.max_iterations = options->max_iterations == CPR_ZERO ? 0 : options->max_iterations;
    if (options->tolerance != 0)
        rules.tolerance = fmax(options->tolerance, 0);
    if (options->patience)
        rules.patience = options->patience == CPR_ZERO ? 0 : options->patience;
    rules.target_fit = options->target_fit;
    return rules;
}

static bool is_finite(const cpr_factors *model)
{
    bool finite = true;
    for (size_t i = 0; i < model->n_values; i++)
        finite &= isfinite(model->weights[i]);
    return finite;
}

static cpr_model *make_model(const cpr_run *run, const cpr_trial *trial)
{
    if (!is_finite(&trial->model) || !isfinite(trial->outcome.fit)) {
        cpr_record_failure(run->context, CPR_BAD_INPUT,
                           "the fit overflowed: rescale the data, or try another --seed or start");
        return NULL;
    }
    cpr_model *model =
        cpr_model_new(run->tensor->session, run->order, run->shape, trial->model.rank);
    if (!model)
        return NULL;
    cpr_factors_copy(&model->factors, &trial->model);
    cpr_factors_standardize(&model->factors);
    model->record = cpr_trial_record(run, trial, methods[run->options.method]->name);
    if (model->record)
        return model;
    cpr_model_close(model);
    return NULL;
}

static cpr_model *fit(cpr_tensor *tensor, const cpr_fit_options *options, cpr_fit_report *report)
{
    const cpr_method_ops *method = methods[options->method];
    cpr_trial trial = {.seed = options->seed, .model = {.rank = (size_t)options->rank}};
    cpr_run run = {.context = &tensor->session->context,
                   .tensor = tensor,
                   .source = tensor->source,
                   .options = *options,
                   .rules = resolve_rules(options),
                   .trials = &trial,
                   .n_trials = 1,
                   .totals = tensor->totals};
    bool ok = cpr_run_open(&run, method) && method->fit(&run);
    cpr_sweep_close(run.sweep);
    run.sweep = NULL;
    cpr_model *model = ok ? make_model(&run, &trial) : NULL;
    *report = cpr_trial_report(&trial, method->name);
    cpr_run_close(&run);
    return model;
}

cpr_status cpr_fit(cpr_tensor *tensor, const cpr_fit_options *options, cpr_model **model,
                   cpr_fit_report *report)
{
    cpr_context *context = cpr_tensor_begin(tensor);
    cpr_fit_options given;
    cpr_fit_report ours;
    cpr_output *output = NULL;
    cpr_model *result = NULL;
    bool ok = cpr_struct_read(context, &given, sizeof given, options) &&
              check_options(context, &given) &&
              (!given.output || (output = cpr_output_open(context, given.output))) &&
              cpr_tensor_spool(tensor, given.output, false) &&
              (!given.start_model ||
               cpr_tensor_check_model(tensor, given.start_model, "the starting model")) &&
              (result = fit(tensor, &given, &ours)) &&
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
