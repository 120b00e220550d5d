/* One run of a command: its arguments, the handles it opened, and how it ended. */
#pragma once

#include "options.h"
#include "progress.h"
#include "result.h"
#include "terminal.h"

enum { EXIT_WRONG_CALL = 2, EXIT_SIGNAL_BASE = 128 };

/* The processes that share a job. */
struct job;
typedef struct cluster {
    cpr_peers peers;
    /* All call it. Makes `cost` that of all, and adds how it was divided to the result. */
    void (*add_up_cost)(struct job *work);
    /* Ends them all, when this one could not even join them. */
    void (*abandon)(void);
} cluster;

typedef struct job {
    arguments *args;
    const cluster *cluster; /* NULL for a process that is alone */
    cpr_session *session;
    cpr_tensor *tensor;
    cpr_tensor_info info; /* of `tensor` */
    cpr_model *models[2];
    cpr_ranks *ranks;
    char *mode_name_list; /* owned; `mode_names` point into it */
    const char *mode_names[CPR_MAX_ORDER];
    cpr_cost cost;
    progress_meter meter;
    result result; /* printed at the end if it has keys */
    int exit_status;
} job;

/* The functions that return bool print the error and set `exit_status` before returning false. */

/* `self` must stay where it is. Call job_finish() even after a failure. */
bool job_start(job *self, arguments *args, const cluster *peers);
/* Prints the JSON result if it was asked for, closes the handles, and returns the exit status. */
int job_finish(job *self);

bool job_check(job *self, cpr_status status);
PRINTF_LIKE(2) bool job_refuse_call(job *self, const char *format, ...);

/* Opens the first operand as `tensor`. */
bool job_open_tensor(job *self);
/* Loads the model that is the first operand, and completes args->export for it: its components, its
 * selection, and as `tensor` the INPUT of --residual, if that was given. */
bool job_prepare_model_export(job *self);
/* Completes args->report: the modes' names, and as `tensor` the INPUT of --data, if given. */
bool job_prepare_report(job *self);
/* Refuses the options that need a model, since the first operand is a tensor. */
bool job_refuse_for_tensor(job *self);
/* Refuses any option of these groups that was given, since the first operand is a model. */
bool job_refuse_for_model(job *self, unsigned groups);
/* Refreshes `info`, and adds the tensor's name, shape and type to the result. */
void job_record_tensor(job *self);
/* Sets `cost` from the last call into the library, and adds it to the result. */
void job_record_cost(job *self);

/* A line of the closing summary, which --quiet and --json leave out. */
PRINTF_LIKE(2) void job_summarize(const job *self, const char *format, ...);
void job_summarize_cost(const job *self);
