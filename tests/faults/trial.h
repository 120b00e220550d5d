/* Runs jobs in a temporary folder, and checks what they leave against an undisturbed run. */
#pragma once

#include "tests/faults/fault.h"
#include "tests/faults/folder.h"
#include "tests/faults/jobs.h"

typedef struct job_trial {
    const job_spec *job;
    folder before, after; /* an undisturbed run */
    double answer;
} job_trial;

typedef struct outcome {
    cpr_status status;
    char message[512];
    double answer;
    bool can_resume, leaked_memory;
    fault_log log;
} outcome;

/* Visits the jobs named in the arguments, or all of them. Returns the exit status. */
int trial_main(int argc, char **argv, void (*visit)(const job_trial *trial));

/* Under a sanitizer, picks a share of the cases by CPRAND_FAULT_SEED, unless CPRAND_ALL_FAULTS is
 * set. */
bool trial_picks_case(void);
/* Names the case, for complaints and for a hang. */
__attribute__((format(printf, 1, 2))) void trial_label(const char *text, ...);
/* Fails the test, which goes on. */
void trial_complain(const char *complaint, const char *detail);

/* Runs the job on the folder as it stands. */
outcome trial_run(const job_spec *job, fault plan, bool resumes);
/* Each output must be as it was before or, if `may_be_new`, as an undisturbed run leaves it. */
void trial_check_outputs(const job_trial *trial, const folder *left, bool may_be_new);
void trial_check_finished(const job_trial *trial, const folder *left);
void trial_check_no_leftovers(const job_trial *trial, const folder *left);
/* Resuming from the folder as it stands must end as an undisturbed run does. */
void trial_check_resume(const job_trial *trial);
