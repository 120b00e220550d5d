#include <stdio.h>

#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/mutate.h"
#include "tests/support.h"
#include "tests/tiny_store.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    fuzz_tensor(data, size);
    return 0;
}

size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t max_size, unsigned seed)
{
    return fuzz_mutate_container(data, size, max_size, seed);
}

static void add_store(const char *path)
{
    test_trim_store(path);
    fuzz_add_seed_file(path);
    (void)remove(path);
}

void fuzz_make_seeds(void)
{
    const char *path = test_path("seed.cprs");
    cpr_session *session = fuzz_patient_session();
    for (int order = 2; order <= 4; order++) {
        cpr_tensor *tensor =
            fuzz_open(session, fuzz_planted(session, order, order == 2 ? "f64" : "f32"));
        for (cpr_compress how = CPR_COMPRESS_NONE; how <= CPR_COMPRESS_ZSTD; how++) {
            cpr_import_options options = {.size = sizeof options, .compress = how};
            for (int mode = 0; mode < order; mode++)
                options.chunk_shape[mode] = 3;
            fuzz_require(session, cpr_import(tensor, path, &options));
            add_store(path);
        }
        cpr_mix_options options = {.size = sizeof options, .transform = (cpr_transform)(order - 1)};
        fuzz_require(session, cpr_mix(tensor, path, &options));
        add_store(path);
        cpr_tensor_close(tensor);
    }
    cpr_session_close(session);
}
