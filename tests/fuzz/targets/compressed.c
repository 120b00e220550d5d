#include <stdlib.h>
#include <zlib.h>
#include <zstd.h>

#include "tests/files.h"
#include "tests/fuzz/fuzz.h"
#include "tests/support.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    fuzz_tensor(data, size);
    return 0;
}

/* As two members or frames, divided at `split`. */
static void add_compressed(const uint8_t *data, size_t size, size_t split)
{
    const char *path = test_path("seed.gz");
    uint8_t frames[4096];
    size_t bounds[] = {0, split, size}, used = 0;
    for (int part = 0; part < 2; part++) {
        size_t bytes = bounds[part + 1] - bounds[part];
        size_t made =
            ZSTD_compress(frames + used, sizeof frames - used, data + bounds[part], bytes, 3);
        gzFile member = gzopen(path, part == 0 ? "wb" : "ab");
        if (ZSTD_isError(made) || !member ||
            gzwrite(member, data + bounds[part], (unsigned)bytes) != (int)bytes ||
            gzclose(member) != Z_OK)
            abort();
        used += made;
    }
    fuzz_add_seed(frames, used);
    fuzz_add_seed_file(path);
}

void fuzz_make_seeds(void)
{
    cpr_session *session = fuzz_patient_session();
    size_t size = 0;
    uint8_t *array = test_read_file(fuzz_planted(session, 4, "f32"), &size);
    cpr_session_close(session);
    add_compressed(array, size, 0);
    add_compressed(array, size, size - 100);
    free(array);
}
