#include <stdlib.h>
#include <zip.h>

#include "tests/fuzz/fuzz.h"
#include "tests/support.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    fuzz_tensor(data, size);
    return 0;
}

static void add_archive(const char *array_path, zip_int32_t method)
{
    const char *path = test_path("seed.npz");
    zip_t *archive = zip_open(path, ZIP_CREATE | ZIP_TRUNCATE, NULL);
    if (!archive ||
        zip_file_add(archive, "x.npy", zip_source_file(archive, array_path, 0, -1), 0) < 0 ||
        zip_file_add(archive, "notes", zip_source_buffer(archive, "abc", 3, 0), 0) < 0 ||
        zip_set_file_compression(archive, 0, method, 0) != 0 || zip_close(archive) != 0)
        abort();
    fuzz_add_seed_file(path);
}

void fuzz_make_seeds(void)
{
    cpr_session *session = fuzz_patient_session();
    add_archive(fuzz_planted(session, 2, "f64"), ZIP_CM_STORE);
    add_archive(fuzz_planted(session, 3, "f32"), ZIP_CM_DEFLATE);
    cpr_session_close(session);
}
