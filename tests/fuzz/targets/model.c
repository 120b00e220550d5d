#include <zip.h>

#include "tests/files.h"
#include "tests/fuzz/fuzz.h"
#include "tests/support.h"

static void use_model(const cpr_model *model)
{
    double score, coherence[CPR_MAX_ORDER], bound[CPR_MAX_ORDER];
    cpr_score(model, model, &score);
    cpr_model_coherence(model, coherence, bound);
    cpr_model_save(model, test_path("saved.npz"));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const char *path = test_path("input");
    test_write_file(path, data, size);
    cpr_is_model(path);
    cpr_session *session = fuzz_session(NULL);
    cpr_model *model = NULL;
    if (cpr_model_load(session, path, &model) == CPR_OK)
        use_model(model);
    cpr_model_close(model);
    cpr_session_close(session);
    return 0;
}

/* As numpy.savez_compressed would write it. */
static void add_deflated(const char *path)
{
    zip_t *archive = zip_open(path, 0, NULL);
    for (zip_int64_t i = 0; i < zip_get_num_entries(archive, 0); i++)
        zip_set_file_compression(archive, (zip_uint64_t)i, ZIP_CM_DEFLATE, 1);
    zip_close(archive);
    fuzz_add_seed_file(path);
}

void fuzz_make_seeds(void)
{
    cpr_session *session = fuzz_patient_session();
    for (int order = 2; order <= 4; order++) {
        cpr_tensor *tensor = fuzz_open(session, fuzz_planted(session, order, "f64"));
        cpr_fit_options options = {.size = sizeof options,
                                   .rank = order - 1,
                                   .max_iterations = 2,
                                   .output = test_path("seed.npz")};
        fuzz_require(session, cpr_fit(tensor, &options, NULL, NULL));
        cpr_tensor_close(tensor);
        fuzz_add_seed_file(options.output);
        add_deflated(options.output);
    }
    cpr_session_close(session);
}
