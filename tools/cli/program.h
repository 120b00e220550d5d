/* The program from its command line to its exit status, as cprand and cprand-mpi both run it. */
#pragma once

#include "job.h"

/* Before any file is opened. */
bool program_prepare(void);
/* `peers` is NULL for a process that is alone. */
int program_run(int argc, char **argv, const cluster *peers);
