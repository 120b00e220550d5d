#include "tests/faults/trial.h"

#include <ftw.h>
#include <jansson.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "engine/session/session.h"
#include "io/sys/backend.h"
#include "io/sys/memory.h"

enum { HANG_SECONDS = 60, COMPLAINTS_SHOWN = 8, SANITIZED_SHARE = 8 };

static char label[256];
static size_t n_complaints, n_complaints_of_job;
static atomic_size_t n_json_blocks;

void trial_label(const char *text, ...)
{
    va_list arguments;
    va_start(arguments, text);
    (void)vsnprintf(label, sizeof label, text, arguments);
    va_end(arguments);
}

void trial_complain(const char *complaint, const char *detail)
{
    n_complaints++;
    if (n_complaints_of_job++ < COMPLAINTS_SHOWN)
        printf("FAILED %s: %s %s\n", label, complaint, detail);
}

static void report_death(int number)
{
    if (write(STDERR_FILENO, label, strlen(label)) >= 0)
        (void)signal(number, SIG_DFL);
    (void)raise(number);
}

bool trial_picks_case(void)
{
#ifdef IS_SANITIZED
    static uint64_t state;
    const char *seed = getenv("CPRAND_FAULT_SEED");
    state = state * 6364136223846793005U + 2 * (seed ? strtoull(seed, NULL, 10) : 0) + 1;
    return getenv("CPRAND_ALL_FAULTS") || (state >> 40) % SANITIZED_SHARE == 0;
#else
    return true;
#endif
}

static void *allocate_json(size_t bytes)
{
    void *block = fault_strikes("jansson's malloc", MAY_LACK_MEMORY) ? NULL : malloc(bytes);
    n_json_blocks += block != NULL;
    return block;
}

static void free_json(void *block)
{
    n_json_blocks -= block != NULL;
    free(block);
}

static void run_in_session(const job_spec *job, cpr_session *session, outcome *result)
{
    job_call call = {.job = job, .session = session};
    cpr_input input = {.size = sizeof input, .path = job->input};
    result->status = job->input ? cpr_tensor_open(session, &input, &call.tensor) : CPR_OK;
    if (result->status == CPR_OK)
        result->status = job->run(&call);
    (void)snprintf(result->message, sizeof result->message, "%s", cpr_session_error(session));
    result->can_resume = cpr_session_can_resume(session);
    result->answer = call.answer;
    cpr_tensor_close(call.tensor);
}

outcome trial_run(const job_spec *job, fault plan, bool resumes)
{
    cpr_settings settings = {.size = sizeof settings,
                             .memory_bytes = 64 * CPR_MIB,
                             .threads = 2,
                             .io = job->io,
                             .force = job->start == FROM_OLD_OUTPUT,
                             .resume = resumes || job->start >= FROM_CHECKPOINT,
                             .checkpoint_seconds = job->checkpoints_always ? CPR_ZERO : 0};
    outcome result = {.message = "no session"};
    cpr_session *session = NULL;
    n_json_blocks = 0;
    alarm(HANG_SECONDS);
    fault_arm(plan);
    result.status = cpr_session_open(&settings, &session);
    if (result.status == CPR_OK) {
        run_in_session(job, session, &result);
        /* The list of inputs lasts as long as the session. */
        cpr_free(session->context.inputs);
        session->context.inputs = NULL;
        result.leaked_memory = session->context.used_bytes != 0 || n_json_blocks != 0;
    }
    cpr_session_close(session);
    result.log = fault_disarm();
    alarm(0);
    return result;
}

void trial_check_outputs(const job_trial *trial, const folder *left, bool may_be_new)
{
    for (size_t i = 0; i < trial->after.n_files; i++) {
        const char *name = trial->after.names[i];
        const contents *file = folder_find(left, name);
        if (contents_equal(file, folder_find(&trial->before, name)))
            continue;
        if (!contents_equal(file, &trial->after.files[i]))
            trial_complain(file ? "damaged" : "lost", name);
        else if (!may_be_new)
            trial_complain("failed, yet wrote", name);
    }
}

void trial_check_finished(const job_trial *trial, const folder *left)
{
    for (size_t i = 0; i < trial->after.n_files; i++)
        if (!contents_equal(folder_find(left, trial->after.names[i]), &trial->after.files[i]))
            trial_complain("succeeded without the right", trial->after.names[i]);
}

void trial_check_no_leftovers(const job_trial *trial, const folder *left)
{
    for (size_t i = 0; i < left->n_files; i++)
        if (!folder_find(&trial->after, left->names[i]))
            trial_complain("left behind", left->names[i]);
}

void trial_check_resume(const job_trial *trial)
{
    job_spec calm = *trial->job;
    calm.checkpoints_always = false;
    outcome result = trial_run(&calm, (fault){0}, true);
    if (result.status != CPR_OK) {
        trial_complain("cannot resume:", result.message);
        return;
    }
    if (result.answer != trial->answer || result.leaked_memory)
        trial_complain("resumed with", result.leaked_memory ? "a leak" : "another answer");
    folder left = folder_read();
    trial_check_finished(trial, &left);
    trial_check_no_leftovers(trial, &left);
    folder_free(&left);
}

static outcome run_undisturbed(const job_spec *job)
{
    outcome result = trial_run(job, (fault){.kind = FAULT_ENOSPC}, false);
    if (result.status != CPR_OK)
        trial_complain("failed undisturbed:", result.message);
    return result;
}

/* Fills the disk about half way through, or as soon after as leaves a checkpoint. */
static void leave_checkpoint(const job_spec *resumed)
{
    job_spec first = *resumed;
    first.checkpoints_always = true;
    folder_write(&(folder){0});
    fault plan = {FAULT_ENOSPC, run_undisturbed(&first).log.n_calls / 2, true};
    for (size_t end = 4 * plan.nth; plan.nth < end; plan.nth++) {
        folder_write(&(folder){0});
        if (trial_run(&first, plan, false).can_resume && access(first.output, F_OK) != 0)
            return;
    }
    trial_complain("left no checkpoint", "to start from");
}

static job_trial prepare(const job_spec *job)
{
    static unsigned char old_output[] = "an earlier output";
    job_trial prepared = {.job = job};
    trial_label("%s", job->name);
    folder_write(&(folder){0});
    prepared.answer = run_undisturbed(job).answer;
    prepared.after = folder_read();
    if (prepared.after.n_files != (size_t)(job->output != NULL) + (job->second_output != NULL))
        trial_complain("left the wrong files", "undisturbed");
    if (job->start == FROM_NOTHING)
        folder_write(&(folder){0});
    else if (job->start == FROM_OLD_OUTPUT)
        contents_write((contents){old_output, sizeof old_output}, job->output);
    else if (job->start == FROM_CHECKPOINT)
        leave_checkpoint(job);
    prepared.before = folder_read();
    return prepared;
}

static bool is_chosen(const job_spec *job, int argc, char **argv)
{
    bool chosen = argc == 1;
    for (int i = 1; i < argc; i++)
        chosen |= strcmp(argv[i], job->name) == 0;
    if (!chosen || job->io != CPR_IO_URING || cpr_uring_probe() == 0)
        return chosen;
    printf("%s: skipped, since io_uring is refused here\n", job->name);
    return false;
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status, (void)type, (void)walk;
    return remove(path);
}

int trial_main(int argc, char **argv, void (*visit)(const job_trial *trial))
{
    char root[64];
    (void)snprintf(root, sizeof root, "%s/cprand-faults-XXXXXX",
                   access("/dev/shm", W_OK) == 0 ? "/dev/shm" : "/tmp");
    REQUIRE(mkdtemp(root) && chdir(root) == 0 && mkdir(OUTPUTS, 0700) == 0);
    (void)setvbuf(stdout, NULL, _IOLBF, 0);
    (void)signal(SIGALRM, report_death);
    (void)signal(SIGABRT, report_death);
    json_set_alloc_funcs(allocate_json, free_json);
    for (const job_spec *job = input_jobs; job->name; job++)
        run_undisturbed(job);
    for (const job_spec *job = jobs; job->name; job++) {
        if (!is_chosen(job, argc, argv))
            continue;
        n_complaints_of_job = 0;
        clock_t start = clock();
        job_trial prepared = prepare(job);
        visit(&prepared);
        printf("%s: %zu failures, %.1f s of CPU\n", job->name, n_complaints_of_job,
               (double)(clock() - start) / CLOCKS_PER_SEC);
        folder_free(&prepared.before);
        folder_free(&prepared.after);
    }
    REQUIRE(nftw(root, remove_entry, 4, FTW_DEPTH | FTW_PHYS) == 0);
    return n_complaints ? EXIT_FAILURE : EXIT_SUCCESS;
}
