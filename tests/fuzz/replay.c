/* Stands in for libFuzzer: runs the files that are named, or else the target's seeds. */
#include <stdlib.h>
#include <string.h>

#include "tests/fuzz/fuzz.h"

enum { SEED_LIMIT = 1024 };

static struct {
    uint8_t *data;
    size_t size;
} seeds[SEED_LIMIT];
static size_t n_seeds;

/* Only collects, since the job that makes a seed may still be running. */
void fuzz_add_seed(const uint8_t *data, size_t size)
{
    uint8_t *copy = n_seeds < SEED_LIMIT ? malloc(size + 1) : NULL;
    if (!copy)
        abort();
    seeds[n_seeds].data = memcpy(copy, data, size);
    seeds[n_seeds++].size = size;
}

int main(int argc, char **argv)
{
    for (int i = 1; i < argc; i++)
        fuzz_add_seed_file(argv[i]);
    if (argc == 1)
        fuzz_make_seeds();
    for (size_t i = 0; i < n_seeds; i++) {
        LLVMFuzzerTestOneInput(seeds[i].data, seeds[i].size);
        free(seeds[i].data);
    }
    return n_seeds == 0;
}
