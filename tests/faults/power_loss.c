/* Cuts the power before every sync of each job, and after its end, and resumes from what is left.
 * usage: power_loss [JOB...] */
#include <stdio.h>
#include <stdlib.h>

#include "tests/faults/disk.h"
#include "tests/faults/trial.h"

/* A prime, so that the cuts fall on every step of writing a checkpoint. */
enum { LONG_JOB_STRIDE = 31 };

static size_t n_wrecks, n_resumes;

static bool takes_checkpoints(const job_spec *job)
{
    return job->checkpoints_always || job->start >= FROM_CHECKPOINT;
}

static void check_wreck(const job_trial *trial, const disk_wreck *wreck)
{
    trial_label("%s, power cut after %zu syncs", trial->job->name, wreck->n_syncs);
    n_wrecks++;
    trial_check_outputs(trial, &wreck->left, true);
    if (wreck->is_after_end) {
        trial_check_finished(trial, &wreck->left);
        trial_check_no_leftovers(trial, &wreck->left);
    }
    /* Other jobs are simply run again, and would refuse an output that is in place. */
    bool can_repeat = takes_checkpoints(trial->job) || trial->job->start == FROM_OLD_OUTPUT ||
                      !folder_find(&wreck->left, trial->job->output);
    if (can_repeat && trial_picks_case()) {
        n_resumes++;
        folder_write(&wreck->left);
        trial_check_resume(trial);
    }
}

static void cut_power_everywhere(const job_trial *trial)
{
    if (!trial->job->output)
        return;
    job_spec eager = *trial->job;
    eager.checkpoints_always = true;
    folder_write(&trial->before);
    disk_watch(eager.has_many_steps && !getenv("CPRAND_ALL_FAULTS") ? LONG_JOB_STRIDE : 1);
    outcome result = trial_run(&eager, (fault){0}, false);
    if (result.status != CPR_OK)
        trial_complain("failed undisturbed:", result.message);
    for (disk_wreck *next, *wreck = disk_collect(); wreck; wreck = next) {
        check_wreck(trial, wreck);
        next = wreck->next;
        folder_free(&wreck->left);
        free(wreck);
    }
}

int main(int argc, char **argv)
{
    int status = trial_main(argc, argv, cut_power_everywhere);
    printf("%zu distinct folders after a power cut, %zu resumed\n", n_wrecks, n_resumes);
    return status;
}
