#include "engine/record.h"

#include <jansson.h>
#include <math.h>
#include <string.h>

#include "engine/fit_options.h"
#include "engine/model.h"

cpr_fit_report cpr_trial_report(const cpr_run *run, const cpr_trial *trial)
{
    const cpr_outcome *outcome = &trial->outcome;
    cpr_stop stop = (cpr_stop)trial->course.stop;
    return (cpr_fit_report){.fit = outcome->fit,
                            .fit_is_exact = outcome->is_exact,
                            .fit_standard_error = outcome->standard_error,
                            .method = cpr_method_name(run->options.method),
                            .iterations = trial->course.iterations,
                            .stop_reason = cpr_stop_name(stop),
                            .converged = !outcome->is_doubtful &&
                                         (stop == CPR_STOP_TOLERANCE || stop == CPR_STOP_PATIENCE ||
                                          stop == CPR_STOP_TARGET),
                            .resumed_from_iteration = run->resumed_from,
                            .samples = outcome->samples};
}

static json_t *number(double value)
{
    return isfinite(value) ? json_real(value) : json_null();
}

static cpr_text job_text(uint64_t job)
{
    cpr_text text = {""};
    cpr_text_append(&text, "%016zx", (size_t)job);
    return text;
}

bool cpr_find_model_of_job(cpr_session *session, const char *path, uint64_t job, bool *is_found)
{
    cpr_context *context = &session->context;
    struct stat status;
    if (!cpr_look_up(context, path, &status))
        return false;
    size_t n_inputs = context->n_inputs;
    cpr_model *model = S_ISREG(status.st_mode) ? cpr_model_read(session, path) : NULL;
    /* Only a record of our own can match, so its spelling is known. */
    cpr_text member = {""};
    cpr_text_append(&member, "\"job\": \"%s\"", job_text(job).text);
    *is_found = model && model->record && strstr(model->record, member.text);
    cpr_model_close(model);
    context->n_inputs = n_inputs;
    return cpr_forgive_contents(context);
}

char *cpr_trial_record(const cpr_run *run, const cpr_trial *trial, uint64_t job, bool is_finished)
{
    cpr_fit_report report = cpr_trial_report(run, trial);
    if (!is_finished) {
        report.stop_reason = cpr_stop_name(CPR_GOING);
        report.converged = report.fit_is_exact = false;
    }
    json_t *record =
        json_pack("{ss ss sb ss sI sI so sb so sI ss sb sI so}", "cprand", CPRAND_VERSION, "job",
                  job_text(job).text, "finished", is_finished, "method", report.method, "rank",
                  (json_int_t)trial->model.rank, "seed", (json_int_t)run->options.seed, "fit",
                  number(report.fit), "fit_is_exact", report.fit_is_exact, "fit_standard_error",
                  number(report.fit_standard_error), "iterations", (json_int_t)report.iterations,
                  "stop_reason", report.stop_reason, "converged", report.converged, "samples",
                  (json_int_t)report.samples, "norm",
                  number(ldexp(sqrt(run->totals.energy), (int)-run->basis.mixing.exponent)));
    size_t bytes = record ? json_dumpb(record, NULL, 0, 0) : 0;
    char *text = bytes ? cpr_alloc(run->context, bytes + 1, 1) : NULL;
    if (text && json_dumpb(record, text, bytes, 0) != bytes) {
        cpr_free(text);
        text = NULL;
    }
    json_decref(record);
    if (!text)
        cpr_record_failure(run->context, CPR_NO_MEMORY, "no memory for the record of the run");
    return text;
}
