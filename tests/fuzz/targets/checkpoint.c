/* An input is one byte that picks a job, then a checkpoint from which that job resumes. */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "tests/files.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/mutate.h"
#include "tests/support.h"
#include "tests/tiny_store.h"

typedef struct {
    enum { FIT, IMPORT, MIX } command;
    const char *input;
    cpr_method method;
    cpr_start start;
} job;

static const job JOBS[] = {{FIT, "x.cprs", CPR_METHOD_AUTO, CPR_START_AUTO},
                           {FIT, "x.cprs", CPR_METHOD_ALS, CPR_START_HOSVD},
                           {FIT, "x.cprs", CPR_METHOD_RAND, CPR_START_AUTO},
                           {FIT, "x.cprs", CPR_METHOD_MIX, CPR_START_AUTO},
                           {FIT, "planted.npy", CPR_METHOD_AUTO, CPR_START_AUTO},
                           {FIT, "planted.npy", CPR_METHOD_ALS, CPR_START_RANDOM},
                           {FIT, "planted.npy", CPR_METHOD_RAND, CPR_START_HOSVD},
                           {IMPORT, "planted.npy", CPR_METHOD_AUTO, CPR_START_AUTO},
                           {MIX, "x.cprs", CPR_METHOD_AUTO, CPR_START_AUTO}};
/* What a checkpoint may count on. They only grow, so their last state serves every checkpoint. */
static const char *const WORK_FILES[] = {"out.partial", "out.partial.0", "out.partial.16"};

enum {
    N_JOBS = sizeof JOBS / sizeof *JOBS,
    N_WORK_FILES = sizeof WORK_FILES / sizeof *WORK_FILES,
    SEEDS_A_JOB = 24
};

typedef struct {
    uint8_t *data;
    size_t size;
} content;

static struct {
    content work_files[N_WORK_FILES], seeds[SEEDS_A_JOB];
    size_t n_seeds;
} records[N_JOBS];
static int recorded_job = -1;

static void record_seed(void)
{
    size_t size = 0, *n_seeds = &records[recorded_job].n_seeds;
    uint8_t *data = test_read_file(test_path("out.checkpoint"), &size);
    if (!data || *n_seeds == SEEDS_A_JOB) {
        free(data);
        return;
    }
    memmove(data + 1, data, size);
    data[0] = (uint8_t)recorded_job;
    records[recorded_job].seeds[(*n_seeds)++] = (content){data, size + 1};
    for (size_t i = 0; i < N_WORK_FILES; i++) {
        content *file = &records[recorded_job].work_files[i];
        if (!(data = test_read_file(test_path(WORK_FILES[i]), &size)))
            continue;
        free(file->data);
        *file = (content){data, size};
    }
}

/* The linker puts this around each point where a checkpoint is taken. */
bool __real_cpr_report_step(cpr_context *context, cpr_step step);
bool __wrap_cpr_report_step(cpr_context *context, cpr_step step);
bool __wrap_cpr_report_step(cpr_context *context, cpr_step step)
{
    bool ok = __real_cpr_report_step(context, step);
    if (recorded_job >= 0)
        record_seed();
    return ok;
}

static cpr_status run(cpr_session *session, const job *chosen)
{
    const char *output = test_path("out");
    cpr_fit_options fit = {.size = sizeof fit,
                           .rank = 2,
                           .method = chosen->method,
                           .start = chosen->start,
                           .max_iterations = 3,
                           .fit_samples = chosen->method == CPR_METHOD_ALS ? 0 : 32,
                           .output = output};
    cpr_import_options import = {.size = sizeof import, .chunk_shape = {3, 3, 3}};
    cpr_tensor *tensor = fuzz_open(session, test_path(chosen->input));
    cpr_status status = chosen->command == FIT      ? cpr_fit(tensor, &fit, NULL, NULL)
                        : chosen->command == IMPORT ? cpr_import(tensor, output, &import)
                                                    : cpr_mix(tensor, output, NULL);
    cpr_tensor_close(tensor);
    (void)remove(output);
    return status;
}

static void prepare(void)
{
    static bool is_prepared;
    if (is_prepared)
        return;
    is_prepared = true;
    cpr_settings settings = fuzz_settings();
    settings.on_progress = NULL;
    settings.checkpoint_seconds = CPR_ZERO;
    cpr_session *session = fuzz_session(&settings);
    const char *path = fuzz_planted(session, 3, "f32");
    /* A file's date is part of its fingerprint, and inputs must serve in the next process too. */
    if (utimensat(AT_FDCWD, path, (struct timespec[2]){{0}}, 0) != 0)
        abort();
    cpr_tensor *tensor = fuzz_open(session, path);
    cpr_import_options options = {.size = sizeof options, .chunk_shape = {3, 3, 3}};
    fuzz_require(session, cpr_import(tensor, test_path("x.cprs"), &options));
    cpr_tensor_close(tensor);
    test_trim_store(test_path("x.cprs"));
    for (recorded_job = 0; recorded_job < N_JOBS; recorded_job++)
        fuzz_require(session, run(session, &JOBS[recorded_job]));
    recorded_job = -1;
    cpr_session_close(session);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    prepare();
    if (size == 0 || data[0] >= N_JOBS)
        return 0;
    (void)remove(test_path("out.checkpoint.old"));
    test_write_file(test_path("out.checkpoint"), data + 1, size - 1);
    for (size_t i = 0; i < N_WORK_FILES; i++) {
        const content *file = &records[data[0]].work_files[i];
        if (file->data)
            test_write_file(test_path(WORK_FILES[i]), file->data, file->size);
    }
    cpr_settings settings = fuzz_settings();
    settings.resume = true;
    cpr_session *session = fuzz_session(&settings);
    run(session, &JOBS[data[0]]);
    cpr_session_close(session);
    return 0;
}

size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t max_size, unsigned seed)
{
    return size < 2 ? LLVMFuzzerMutate(data, size, max_size)
                    : 1 + fuzz_mutate_container(data + 1, size - 1, max_size - 1, seed);
}

void fuzz_make_seeds(void)
{
    prepare();
    for (size_t j = 0; j < N_JOBS; j++)
        for (size_t i = 0; i < records[j].n_seeds; i++)
            fuzz_add_seed(records[j].seeds[i].data, records[j].seeds[i].size);
}
