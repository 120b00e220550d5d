/* Where a fit's results go: one model, or a folder with a model for each rank and, written last, a
 * table of them. */
#include <errno.h>
#include <math.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "engine/api/excerpts.h"
#include "engine/fit/options.h"
#include "engine/fit/rank_choice.h"
#include "engine/fit/record.h"
#include "engine/fit/surplus.h"
#include "io/sys/peers.h"

#define TABLE_NAME "ranks.csv"

static bool writes(const cpr_fitting *self)
{
    return self->options.output && cpr_leads(self->given->source->context);
}

static char *model_path(const cpr_fitting *self, size_t i)
{
    cpr_context *context = self->given->source->context;
    const char *output = self->options.output;
    return self->is_range
               ? cpr_format(context, "%s/rank_%zu.npz", output, (size_t)self->options.rank + i)
               : cpr_format(context, "%s", output);
}

/* An interruption leaves a model there, and so does a kill just before the end. */
static bool find_ours(const cpr_fitting *self, const char *path, bool *is_ours)
{
    cpr_session *session = self->given->session;
    *is_ours = false;
    return !session->context.resume || session->context.force || !self->job ||
           cpr_find_model_of_job(session, path, self->job, is_ours);
}

static cpr_output *claim_model(const cpr_fitting *self, size_t i)
{
    char *path = model_path(self, i);
    bool is_ours;
    cpr_output *output = path && find_ours(self, path, &is_ours)
                             ? cpr_output_claim(self->given->source->context, path)
                             : NULL;
    if (output)
        output->may_replace |= is_ours;
    cpr_free(path);

    if (output && cpr_output_check_vacant(output) && cpr_output_cut(output, 0))
        return output;
    cpr_output_close(output);
    return NULL;
}

static bool make_folder(cpr_fitting *self)
{
    cpr_context *context = self->given->source->context;
    const char *path = self->options.output;
    struct stat status;
    if (stat(path, &status) == 0)
        return S_ISDIR(status.st_mode) ||
               cpr_fail(context, CPR_IN_THE_WAY,
                        "%s is a file, and with a range of ranks the output is a folder", path);

    self->made_folder = mkdir(path, 0777) == 0;
    if (!self->made_folder)
        return cpr_fail_errno(context, errno, "cannot make the folder %s", path);

    /* Sync the parent, so that the new folder survives a crash. */
    char *entry = cpr_format(context, "%s/../.", path);
    bool ok =
        entry && cpr_output_sync_folder(&(cpr_output){.file = {.context = context, .path = entry}});
    cpr_free(entry);
    return ok;
}

bool cpr_results_claim(cpr_fitting *self)
{
    cpr_context *context = self->given->source->context;
    cpr_job_spec spec = cpr_fit_job_spec(self->given, &self->options);
    self->job = self->given->source->identity ? cpr_job_spec_hash(&spec) : 0;

    if (!self->options.output)
        return true;

    char *first = model_path(self, 0);
    char *path =
        cpr_format(context, self->is_range ? "%s/" TABLE_NAME : "%s", self->options.output);
    bool may_replace = false;
    bool ok = first && path &&
              (!writes(self) ||
               ((!self->is_range || make_folder(self)) && find_ours(self, first, &may_replace)));

    ok = ok &&
         (self->journal = cpr_journal_open(context, path, self->job ? &spec : NULL, may_replace));
    if (ok)
        cpr_journal_output(self->journal)->may_replace |= may_replace;

    /* Try each model's path now, so that a file in the way is found before the fit. */
    for (size_t i = 0; ok && writes(self) && self->is_range && i < self->ranks->count; i++) {
        cpr_output *output = claim_model(self, i);
        ok = output != NULL;
        cpr_output_close(output);
    }

    cpr_free(first);
    cpr_free(path);
    return ok;
}

/* With a decimal point in any locale, and empty if it was not measured. */
static void append_number(cpr_text *line, double value)
{
    size_t start = strlen(line->text) + 1;
    cpr_text_append(line, isfinite(value) ? ",%.9g" : ",", value);
    for (char *at = line->text + start; *at; at++)
        if (*at == ',')
            *at = '.';
}

static bool write_table(const cpr_ranks *ranks, cpr_output *output)
{
    static const char header[] =
        "rank,fit,held_out_error,agreement,core_consistency,degenerate,suggested\n";
    bool ok = cpr_output_write_at(output, header, strlen(header), 0);

    for (size_t i = 0; ok && i < ranks->count; i++) {
        const cpr_fit_report *row = &ranks->reports[i];
        cpr_text line = {""};
        cpr_text_append(&line, "%d", row->rank);
        const double values[] = {row->fit,           row->held_out_error,
                                 row->agreement,     row->core_consistency,
                                 row->is_degenerate, i == ranks->suggested};
        for (size_t v = 0; v < sizeof values / sizeof *values; v++)
            append_number(&line, values[v]);
        cpr_text_append(&line, "\n");
        ok = cpr_output_write_at(output, line.text, strlen(line.text), output->length);
    }
    return ok && cpr_output_commit(output);
}

static bool save_model(cpr_fitting *self, size_t i, bool is_finished)
{
    cpr_ranks *ranks = self->ranks;
    cpr_model *model = ranks->models[i];
    bool is_suggested = self->is_range && is_finished && i == ranks->suggested;
    model->record = cpr_candidate_record(
        &self->run, cpr_best_candidate(&self->run, i * self->n_starts), ranks->reports[i],
        self->job, is_finished, is_suggested ? ranks->reason.text : NULL);

    if (!model->record || !writes(self))
        return model->record != NULL;
    cpr_output *output = self->is_range ? claim_model(self, i) : cpr_journal_output(self->journal);
    bool ok = output && cpr_model_write(model, output) && cpr_output_commit(output);
    if (self->is_range)
        cpr_output_close(output);
    return ok;
}

bool cpr_results_save(cpr_fitting *self, bool is_finished)
{
    cpr_ranks *ranks = self->ranks;
    ranks->suggested = cpr_suggest_rank(ranks->reports, ranks->count,
                                        cpr_noise_share(&self->run.data), &ranks->reason);
    cpr_context *context = self->given->source->context;
    if (is_finished && !(cpr_results_add_excerpts(self) &&
                         cpr_meet(context, "saving the models", cpr_state_fingerprint(context))))
        return false;

    for (size_t i = 0; i < ranks->count; i++)
        if (!ranks->models[i] || !save_model(self, i, is_finished))
            return false;

    /* The table comes last, and only from a finished run. */
    return !writes(self) || !self->is_range || !is_finished ||
           write_table(ranks, cpr_journal_output(self->journal));
}

void cpr_results_release(cpr_fitting *self, bool ok)
{
    cpr_journal_close(self->journal, ok);
    if (!ok && self->made_folder)
        rmdir(self->options.output);
    cpr_free(self->candidates);
    cpr_free(self->answers);
}
