/* Small jobs that reach every kind of reading and writing through the public API. */
#pragma once

#include "engine/cprand.h"

typedef enum job_start {
    FROM_NOTHING,
    FROM_OLD_OUTPUT, /* which it replaces by force */
    FROM_CHECKPOINT,
    FROM_OWN_OUTPUT /* as when a run was killed just after it finished */
} job_start;

typedef struct job_spec job_spec;

typedef struct job_call {
    const job_spec *job;
    cpr_session *session;
    cpr_tensor *tensor; /* the job's input, if it has one */
    double answer;      /* what a job finds out, besides its files */
} job_call;

struct job_spec {
    const char *name;
    cpr_status (*run)(job_call *call);
    const char *input;
    const char *output, *second_output;
    int variant; /* the method, transform, compression or order */
    job_start start;
    cpr_io io;
    bool checkpoints_always;
    bool has_many_steps; /* too many to cut the power at each in a quick test */
};

/* Each list ends with a NULL name. The first makes the inputs of the second. */
extern const job_spec input_jobs[], jobs[];
