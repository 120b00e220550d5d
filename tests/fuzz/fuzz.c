#include "tests/fuzz/fuzz.h"

#include <stdio.h>
#include <stdlib.h>

#include "tests/files.h"
#include "tests/support.h"

static const double PATIENCE_SECONDS = 2;
static double deadline;

void fuzz_add_seed_file(const char *path)
{
    size_t size = 0;
    uint8_t *data = test_read_file(path, &size);
    if (!data)
        abort();
    fuzz_add_seed(data, size);
    free(data);
}

static bool is_in_time(const cpr_progress *progress, void *user)
{
    (void)progress, (void)user;
    return cpr_now() < deadline;
}

cpr_settings fuzz_settings(void)
{
    cpr_settings settings = CPR_INIT(cpr_settings);
    settings.memory_bytes = 64 << 20;
    settings.threads = 1;
    settings.force = true;
    settings.on_progress = is_in_time;
    deadline = cpr_now() + PATIENCE_SECONDS;
    return settings;
}

cpr_session *fuzz_session(const cpr_settings *settings)
{
    cpr_settings chosen = settings ? *settings : fuzz_settings();
    cpr_session *session;
    if (cpr_session_open(&chosen, &session) != CPR_OK)
        abort();
    return session;
}

cpr_session *fuzz_patient_session(void)
{
    cpr_settings settings = fuzz_settings();
    settings.on_progress = NULL;
    return fuzz_session(&settings);
}

void fuzz_require(const cpr_session *session, cpr_status status)
{
    if (status == CPR_OK)
        return;
    (void)fprintf(stderr, "%s\n", cpr_session_error(session));
    abort();
}

cpr_tensor *fuzz_open(cpr_session *session, const char *path)
{
    cpr_tensor *tensor = NULL;
    cpr_input input = {.size = sizeof input, .path = path};
    fuzz_require(session, cpr_tensor_open(session, &input, &tensor));
    return tensor;
}

const char *fuzz_planted(cpr_session *session, int order, const char *dtype)
{
    const char *path = test_path("planted.npy");
    cpr_synth_options options = {.size = sizeof options,
                                 .order = order,
                                 .shape = {6, 5, 4, 3},
                                 .rank = 2,
                                 .noise = 0.1,
                                 .dtype = dtype,
                                 .truth_path = test_path("planted.npz")};
    (void)remove(path);
    (void)remove(options.truth_path);
    fuzz_require(session, cpr_synth(session, &options, path));
    return path;
}

/* Mixing, and the default method without a stored summary, take far longer than the rest. */
static cpr_method choose_method(size_t variety, bool is_store)
{
    if (variety % 32 == 1)
        return CPR_METHOD_MIX;
    if (variety % (is_store ? 4 : 32) == 0)
        return CPR_METHOD_AUTO;
    return variety % 2 ? CPR_METHOD_RAND : CPR_METHOD_ALS;
}

static void use_tensor(cpr_tensor *tensor, size_t variety)
{
    cpr_tensor_info info = CPR_INIT(cpr_tensor_info);
    cpr_tensor_describe(tensor, &info);
    cpr_verify(tensor, NULL);
    cpr_method method = choose_method(variety, info.is_store);
    bool is_from_summary = method == CPR_METHOD_AUTO && info.is_store && variety % 8 == 0;
    cpr_fit_options options = {.size = sizeof options,
                               .rank = 2,
                               .method = method,
                               .passes = is_from_summary ? CPR_ZERO : 0,
                               .fit_samples = method == CPR_METHOD_ALS ? 0 : 32,
                               .max_iterations = 2};
    cpr_fit(tensor, &options, NULL, NULL);
    cpr_export(tensor, test_path("exported.npy"), NULL);
}

void fuzz_tensor(const uint8_t *data, size_t size)
{
    cpr_input input = {.size = sizeof input, .path = test_path("input")};
    test_write_file(input.path, data, size);
    size_t variety = 0;
    for (size_t i = 0; i < size && i < 256; i++)
        variety += data[i];
    cpr_session *session = fuzz_session(NULL);
    cpr_tensor *tensor = NULL;
    if (cpr_tensor_open(session, &input, &tensor) == CPR_OK)
        use_tensor(tensor, variety);
    cpr_tensor_close(tensor);
    cpr_session_close(session);
}
