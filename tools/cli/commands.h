/* The table of commands, and the functions that carry them out. */
#pragma once

#include "job.h"

enum { EXAMPLE_LIMIT = 7 };

/* Returns false after printing why. */
typedef bool command_function(job *self);

typedef struct command {
    const char *name;
    command_function *run;
    const char *operands[OPERAND_LIMIT]; /* the first may repeat, if its name has "..." */
    unsigned groups;                     /* of options, besides GROUP_COMMON */
    bool is_shared;                      /* cprand-mpi runs it too */
    const char *synopsis;                /* the options that a typical call has */
    const char *summary;
    const char *description;
    const char *examples[EXAMPLE_LIMIT];
} command;

/* Ends with a row that has no name. */
extern const command commands[];

const command *command_find(const char *name);

command_function run_import, run_mix, run_verify, run_export, run_synth; /* run_tensor.c */
command_function run_fit, run_eval, run_score;                           /* run_model.c */
command_function run_project;                                            /* run_project.c */
command_function run_info;                                               /* run_info.c */
command_function run_report;                                             /* run_report.c */
