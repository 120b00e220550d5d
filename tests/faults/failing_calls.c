/* Fails the first call of each job, then the second, and so on until a run meets no fault.
 * usage: failing_calls [JOB...] */
#include <fcntl.h>
#include <stdio.h>
#include <string.h>

#include "tests/faults/trial.h"

static size_t n_runs[FAULT_KINDS][2], n_resumes;

static int count_descriptors(void)
{
    int count = 0;
    for (int fd = 0; fd < 32; fd++)
        count += fcntl(fd, F_GETFD) >= 0;
    return count;
}

static void check_error(fault plan, const outcome *result)
{
    if (plan.kind == FAULT_EINTR || plan.kind == FAULT_SHORT || !result->log.first_victim)
        trial_complain("gave up without need:", result->message);
    else if (result->status != (plan.kind == FAULT_MEMORY ? CPR_ENOMEM : CPR_EIO))
        trial_complain("blamed the wrong thing:", result->message);
    else if (!result->message[0] || strstr(result->message, "internal error"))
        trial_complain("named no cause:", result->message);
}

static void check_folder(const job_trial *trial, const outcome *result)
{
    folder left = folder_read();
    /* A rename cannot be taken back, so a later failure leaves that output new and whole. */
    bool may_be_new = strstr(result->message, "is written, but") || trial->job->second_output;
    if (result->status == CPR_OK)
        trial_check_finished(trial, &left);
    else
        trial_check_outputs(trial, &left, may_be_new);
    bool had_checkpoint = trial->job->start == FROM_CHECKPOINT && result->status != CPR_OK;
    bool is_untouched = folder_hash(&left) == folder_hash(&trial->before);
    if (!result->can_resume && !result->log.refused_unlink && !is_untouched)
        trial_check_no_leftovers(trial, &left);
    if (had_checkpoint && !result->can_resume && !is_untouched && !result->log.refused_unlink)
        trial_complain("gave up its checkpoint:", result->message);
    if (result->can_resume && !is_untouched) {
        n_resumes++;
        trial_check_resume(trial);
    }
    folder_free(&left);
}

/* Returns how many calls the run made. */
static size_t try_fault(const job_trial *trial, fault plan)
{
    const char *name = trial->job->name, *manner = plan.persists ? "from" : "at";
    trial_label("%s, %s %s call %zu", name, fault_name(plan.kind), manner, plan.nth);
    folder_write(&trial->before);
    int n_descriptors = count_descriptors();
    outcome result = trial_run(trial->job, plan, false);
    trial_label("%s, %s %s call %zu (%s)", name, fault_name(plan.kind), manner, plan.nth,
                result.log.first_victim ? result.log.first_victim : "not reached");
    n_runs[plan.kind][plan.persists] += result.log.first_victim != NULL;
    if (result.leaked_memory)
        trial_complain("leaked", "memory");
    if (count_descriptors() != n_descriptors)
        trial_complain("leaked", "a descriptor");
    if (result.status != CPR_OK)
        check_error(plan, &result);
    else if (result.answer != trial->answer)
        trial_complain("succeeded with", "another answer");
    check_folder(trial, &result);
    return result.log.n_calls;
}

static void try_all_faults(const job_trial *trial)
{
    for (int kind = 0; kind < FAULT_KINDS; kind++)
        for (int persists = 0; persists < 2; persists++) {
            fault plan = {kind, 1, persists};
            while (!trial_picks_case() || try_fault(trial, plan) >= plan.nth)
                plan.nth++;
        }
}

int main(int argc, char **argv)
{
    int status = trial_main(argc, argv, try_all_faults);
    for (int kind = 0; kind < FAULT_KINDS; kind++)
        printf("%s: %zu runs once, %zu persistently\n", fault_name(kind), n_runs[kind][0],
               n_runs[kind][1]);
    printf("%zu runs resumed afterwards\n", n_resumes);
    return status;
}
