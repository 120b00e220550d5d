#include "engine/record.h"

#include <jansson.h>
#include <math.h>

cpr_fit_report cpr_trial_report(const cpr_run *run, const cpr_trial *trial)
{
    static const char *const names[] = {"auto", "als", "rand", "mix"};
    const cpr_outcome *outcome = &trial->outcome;
    cpr_stop stop = (cpr_stop)trial->course.stop;
    return (cpr_fit_report){.fit = outcome->fit,
                            .fit_is_exact = outcome->is_exact,
                            .fit_standard_error = outcome->standard_error,
                            .method = names[run->options.method],
                            .iterations = trial->course.iterations,
                            .stop_reason = cpr_stop_name(stop),
                            .converged = !outcome->is_doubtful &&
                                         (stop == CPR_STOP_TOLERANCE || stop == CPR_STOP_PATIENCE ||
                                          stop == CPR_STOP_TARGET),
                            .samples = outcome->samples};
}

static json_t *number(double value)
{
    return isfinite(value) ? json_real(value) : json_null();
}

char *cpr_trial_record(const cpr_run *run, const cpr_trial *trial)
{
    cpr_fit_report report = cpr_trial_report(run, trial);
    json_t *record =
        json_pack("{ss ss sI sI so sb so sI ss sb sI so}", "cprand", CPRAND_VERSION, "method",
                  report.method, "rank", (json_int_t)trial->model.rank, "seed",
                  (json_int_t)run->options.seed, "fit", number(report.fit), "fit_is_exact",
                  report.fit_is_exact, "fit_standard_error", number(report.fit_standard_error),
                  "iterations", (json_int_t)report.iterations, "stop_reason", report.stop_reason,
                  "converged", report.converged, "samples", (json_int_t)report.samples, "norm",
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
