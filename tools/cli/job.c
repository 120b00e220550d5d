#include "job.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "mode_options.h"
#include "resume.h"
#include "signals.h"
#include "text.h"

static bool on_progress(const cpr_progress *progress, void *user)
{
    job *self = user;
    if (!self->args->quiet)
        progress_update(&self->meter, progress);
    return !signals_caught();
}

static void on_message(cpr_level level, const char *text, void *user)
{
    const job *self = user;
    if (level == CPR_WARNING)
        print_message("warning: %s", text);
    else if (!self->args->quiet)
        print_message("note: %s", text);
}

bool job_start(job *self, arguments *args, const cluster *peers)
{
    *self = (job){.args = args,
                  .cluster = peers,
                  .info = CPR_INIT(cpr_tensor_info),
                  .cost = CPR_INIT(cpr_cost),
                  .meter = progress_start()};
    args->settings.on_progress = on_progress;
    args->settings.on_message = on_message;
    args->settings.user = self;
    args->settings.peers = peers ? &peers->peers : NULL;
    args->settings.owns_process = true;
    /* Any positive interval leaves at least half of the time for work, which 0 would not. */
    if (args->settings.checkpoint_seconds == CPR_ZERO)
        args->settings.checkpoint_seconds = 1e-6;
    if (cpr_session_open(&args->settings, &self->session) == CPR_OK)
        return true;
    /* The settings were checked as they were parsed, so memory is all that can be lacking. */
    print_error("out of memory");
    if (peers)
        peers->abandon();
    self->exit_status = EXIT_FAILURE;
    return false;
}

int job_finish(job *self)
{
    status_line_erase();
    if (self->args->json && self->result.object && !result_print(&self->result)) {
        print_error("out of memory while printing the result");
        self->exit_status = EXIT_FAILURE;
    }
    json_decref(self->result.object);
    for (size_t i = 0; i < sizeof self->models / sizeof(cpr_model *); i++)
        cpr_model_close(self->models[i]);
    free(self->mode_name_list);
    cpr_ranks_close(self->ranks);
    cpr_tensor_close(self->tensor);
    cpr_session_close(self->session);
    /* A signal that came too late to stop the work leaves nothing to resume. */
    return signals_caught() && self->exit_status ? EXIT_SIGNAL_BASE + signals_caught()
                                                 : self->exit_status;
}

bool job_check(job *self, cpr_status status)
{
    if (status == CPR_OK)
        return true;
    /* Ctrl-C also ends the writer of a pipe, so it can surface as any kind of failure. */
    if (signals_caught())
        print_message("interrupted");
    else
        print_error("%s", cpr_session_error(self->session));
    if (cpr_session_can_resume(self->session))
        print_resume_command(self->args->words, self->args->settings.resume, self->cluster != NULL);
    self->exit_status = status == CPR_EUSAGE ? EXIT_WRONG_CALL : EXIT_FAILURE;
    return false;
}

bool job_refuse_call(job *self, const char *format, ...)
{
    va_list values;
    va_start(values, format);
    print_error_v(format, values);
    va_end(values);
    self->exit_status = EXIT_WRONG_CALL;
    return false;
}

/* Completes args->input from the other options. */
static bool describe_input(job *self, const text_list *select)
{
    cpr_input *input = &self->args->input;
    input->has_missing_value = self->args->missing.is_given;
    input->missing_value = self->args->missing.value;
    input->decimal_mark = "\0.,"[self->args->decimal_mark];
    input->order = self->args->shape.count;
    memcpy(input->shape, self->args->shape.sizes, sizeof input->shape);
    input->select = select->texts;
    input->n_select = select->count;
    input->bin = self->args->bin.texts;
    input->n_bin = self->args->bin.count;
    input->reshape_order = self->args->reshape.count;
    memcpy(input->reshape, self->args->reshape.sizes, sizeof input->reshape);
    return job_split_mode_names(self, &input->mode_names, &input->n_mode_names);
}

/* Opens the path or paths in args->input. */
static bool open_input(job *self, const text_list *select)
{
    if (!describe_input(self, select) ||
        !job_check(self, cpr_tensor_open(self->session, &self->args->input, &self->tensor)))
        return false;
    cpr_tensor_describe(self->tensor, &self->info);
    return job_find_modes(self);
}

bool job_open_tensor(job *self)
{
    arguments *args = self->args;
    if (args->n_repeated > 1) {
        args->input.paths = args->repeated;
        args->input.n_paths = args->n_repeated;
    } else {
        args->input.path = args->operands[0];
    }
    return open_input(self, &args->select);
}

/* Opens the INPUT that the option `name` gives. Without it, the options that describe an input mean
 * nothing, but for `spared`. */
static bool open_data(job *self, const char *name, const text_list *select, unsigned groups,
                      const char *spared)
{
    arguments *args = self->args;
    if (args->data) {
        args->input.path = args->data;
        return open_input(self, select);
    }

    for (const option *row = options; row->name; row++)
        if ((row->groups & groups) && args->given[row - options] && strcmp(row->name, spared) != 0)
            return job_refuse_call(
                self, "%s is for a tensor, and %s is a model: leave it out, or give %s INPUT",
                row->name, args->operands[0], name);
    return true;
}

static bool is_pipe(const char *path)
{
    struct stat status;
    return strcmp(path, "-") == 0 ||
           (stat(path, &status) == 0 && !S_ISREG(status.st_mode) && !S_ISDIR(status.st_mode));
}

static bool has_shape_of(const cpr_tensor *tensor, const cpr_model *model)
{
    cpr_tensor_info info = CPR_INIT(cpr_tensor_info);
    cpr_tensor_describe(tensor, &info);
    bool is_same = info.order == cpr_model_order(model);
    for (int mode = 0; is_same && mode < info.order; mode++)
        is_same = info.shape[mode] == cpr_model_size(model, mode);
    return is_same;
}

/* If the model is of the whole INPUT, --select picks the same part of both. Otherwise it picks the
 * part of INPUT that the model is of, as it did for the fit. A pipe cannot be tried both ways. */
static bool open_residual_data(job *self, bool *selects_from_model)
{
    static const text_list whole;
    arguments *args = self->args;
    *selects_from_model = true;
    if (!args->data || args->select.count == 0 || is_pipe(args->data))
        return open_data(self, "--residual", &whole, GROUP_READING | GROUP_SHAPING, "--select");

    args->input.path = args->data;
    if (!describe_input(self, &whole))
        return false;
    if (cpr_tensor_open(self->session, &args->input, &self->tensor) == CPR_OK &&
        has_shape_of(self->tensor, self->models[0]))
        return true;

    cpr_tensor_close(self->tensor);
    self->tensor = NULL;
    *selects_from_model = false;
    return open_input(self, &args->select);
}

bool job_prepare_model_export(job *self)
{
    arguments *args = self->args;
    if (args->data && args->shape.count > 0 && args->export.order != CPR_ORDER_AUTO)
        return job_refuse_call(
            self, "for export, --order is the output's, and with --shape it could be taken for the "
                  "input's: import the dump first, and give the store to --residual");

    bool selects_from_model;
    if (!job_check(self, cpr_model_load(self->session, args->operands[0], &self->models[0])) ||
        !open_residual_data(self, &selects_from_model))
        return false;

    args->export.components = args->components.count ? args->components.components : NULL;
    args->export.n_components = args->components.count;
    args->export.select = args->select.texts;
    args->export.n_select = selects_from_model ? args->select.count : 0;
    args->export.residual_of = self->tensor;
    return true;
}

bool job_prepare_report(job *self)
{
    cpr_report_options *page = &self->args->report;
    page->size = sizeof *page;
    if (!open_data(self, "--data", &self->args->select, GROUP_INPUT, "--mode-names"))
        return false;

    page->data = self->tensor;
    return job_split_mode_names(self, &page->mode_names, &page->n_mode_names);
}

bool job_refuse_for_tensor(job *self)
{
    const arguments *args = self->args;
    return (!args->data && !args->components.count) ||
           job_refuse_call(self,
                           "%s is for a model, and %s is not one: give the model first, as in "
                           "'cprand export model.npz %s -o out.npy'",
                           args->data ? "--residual" : "--components", args->operands[0],
                           args->data ? "--residual x.npy" : "--components 0,2");
}

bool job_refuse_for_model(job *self, unsigned groups)
{
    for (const option *row = options; row->name; row++)
        if ((row->groups & groups) && self->args->given[row - options])
            return job_refuse_call(self, "%s is for a tensor, and %s is a model: leave it out",
                                   row->name, self->args->operands[0]);
    return true;
}

void job_record_tensor(job *self)
{
    cpr_tensor_describe(self->tensor, &self->info);
    result_text(&self->result, "input", self->args->operands[0]);
    result_sizes(&self->result, "shape", self->info.order, self->info.shape);
    result_text(&self->result, "dtype", self->info.dtype);
}

void job_record_cost(job *self)
{
    cpr_session_cost(self->session, &self->cost);
    if (self->cluster)
        self->cluster->add_up_cost(self);
    if (self->args->output)
        result_text(&self->result, "output", self->args->output);
    result_real(&self->result, "passes", self->cost.passes);
    result_count(&self->result, "bytes_read", self->cost.bytes_read);
    result_count(&self->result, "bytes_written", self->cost.bytes_written);
    result_real(&self->result, "seconds", self->cost.seconds);
    result_text(&self->result, "io", self->cost.io);
}

void job_summarize(const job *self, const char *format, ...)
{
    if (self->args->quiet || self->args->json)
        return;
    va_list values;
    va_start(values, format);
    print_line_v(format, values);
    va_end(values);
}

void job_summarize_cost(const job *self)
{
    const cpr_cost *cost = &self->cost;
    job_summarize(self, "Took %s and read %s (%.2f passes, %s).", duration_text(cost->seconds).text,
                  bytes_text((double)cost->bytes_read).text, cost->passes, cost->io);
}
