/* Under libFuzzer, writes the seeds into the folder that CPRAND_FUZZ_CORPUS names. */
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>

#include "tests/files.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerInitialize(int *argc, char ***argv);

static const char *folder;

void fuzz_add_seed(const uint8_t *data, size_t size)
{
    static int n_seeds;
    char path[PATH_MAX];
    (void)snprintf(path, sizeof path, "%s/seed-%d", folder, n_seeds++);
    test_write_file(path, data, size);
}

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    (void)argc, (void)argv;
    folder = getenv("CPRAND_FUZZ_CORPUS");
    if (folder)
        fuzz_make_seeds();
    return 0;
}
