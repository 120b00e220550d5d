#include "engine/fit/record.h"

#include <jansson.h>
#include <math.h>
#include <string.h>

#include "engine/fit/options.h"
#include "engine/model/model.h"

cpr_fit_report cpr_candidate_report(const cpr_run *run, const cpr_candidate *candidate)
{
    const cpr_outcome *outcome = &candidate->outcome;
    cpr_stop stop = (cpr_stop)candidate->convergence.stop;
    return (cpr_fit_report){.fit = outcome->fit,
                            .fit_is_exact = outcome->is_exact,
                            .fit_standard_error = outcome->standard_error,
                            .method = cpr_method_name(run->options.method),
                            .iterations = candidate->convergence.iterations,
                            .stop_reason = cpr_stop_name(stop),
                            .converged = !outcome->is_doubtful &&
                                         (stop == CPR_STOP_TOLERANCE || stop == CPR_STOP_PATIENCE ||
                                          stop == CPR_STOP_TARGET),
                            .resumed_from_iteration = run->resumed_from,
                            .samples = outcome->samples,
                            .rank = (int)candidate->model.rank,
                            .missing = run->data.totals.n_missing,
                            .ridge = candidate->ridge,
                            .agreement = NAN,
                            .held_out_error = NAN,
                            .core_consistency = NAN};
}

static json_t *number(double value)
{
    return isfinite(value) ? json_real(value) : json_null();
}

/* Jansson's integers are signed, so a larger seed is a string. */
static json_t *seed_of(uint64_t seed)
{
    return seed <= INT64_MAX ? json_integer((json_int_t)seed) : json_sprintf("%zu", (size_t)seed);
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

/* Both take the values that they are given, and give NULL if any is. */
static json_t *with(json_t *object, const char *key, json_t *value)
{
    if (json_object_set_new(object, key, value) == 0)
        return object;
    json_decref(object);
    return NULL;
}

static json_t *followed_by(json_t *array, json_t *value)
{
    if (json_array_append_new(array, value) == 0)
        return array;
    json_decref(array);
    return NULL;
}

static json_t *describe_run(const cpr_run *run, const cpr_fit_report *report, uint64_t job,
                            bool is_finished)
{
    json_t *modes = json_array();
    for (int mode = 0; mode < run->data.order; mode++)
        if (run->options.nonnegative >> mode & 1)
            modes = followed_by(modes, json_integer(mode));
    json_t *record = with(json_object(), "cprand", json_string(CPRAND_VERSION));
    record = with(record, "job", json_string(job_text(job).text));
    record = with(record, "finished", json_boolean(is_finished));
    record = with(record, "method", json_string(report->method));
    record = with(record, "rank", json_integer(report->rank));
    record = with(record, "seed", seed_of(run->options.seed));
    record = with(record, "starts", json_integer((json_int_t)run->n_starts));
    record = with(record, "nonneg", modes);
    record =
        with(record, "norm",
             number(ldexp(sqrt(run->data.totals.squared_norm), (int)-run->basis.mixing.exponent)));
    return with(record, "missing", json_integer((json_int_t)report->missing));
}

static json_t *add_outcome(json_t *record, const cpr_fit_report *report, const cpr_history *history)
{
    json_t *fits = json_array();
    for (size_t i = 0; i < history->count; i++)
        fits = followed_by(fits, number(history->fits[i]));
    record = with(record, "fit", number(report->fit));
    record = with(record, "fit_is_exact", json_boolean(report->fit_is_exact));
    record = with(record, "fit_standard_error", number(report->fit_standard_error));
    record = with(record, "iterations", json_integer(report->iterations));
    record = with(record, "stop_reason", json_string(report->stop_reason));
    record = with(record, "converged", json_boolean(report->converged));
    record = with(record, "samples", json_integer(report->samples));
    record = with(record, "degenerate", json_boolean(report->is_degenerate));
    record = with(record, "cancellation", number(report->cancellation));
    record = with(record, "ridge", number(report->ridge));
    record = with(record, "agreement", number(report->agreement));
    record = with(record, "held_out_error", number(report->held_out_error));
    record = with(record, "core_consistency", number(report->core_consistency));
    record = with(record, "history_stride", json_integer((json_int_t)1 << history->doublings));
    return with(record, "history", fits);
}

char *cpr_candidate_record(const cpr_run *run, const cpr_candidate *candidate,
                           cpr_fit_report report, uint64_t job, bool is_finished,
                           const char *suggestion)
{
    if (!is_finished) {
        report.stop_reason = cpr_stop_name(CPR_GOING);
        report.converged = report.fit_is_exact = false;
    }
    json_t *record =
        add_outcome(describe_run(run, &report, job, is_finished), &report, candidate->history);
    if (suggestion)
        record = with(record, "suggested_because", json_string(suggestion));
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
