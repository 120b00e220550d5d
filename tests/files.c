#include "tests/files.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

uint8_t *test_read_file(const char *path, size_t *size)
{
    FILE *file = fopen(path, "rb");
    if (!file)
        return NULL;
    struct stat status;
    if (fstat(fileno(file), &status) != 0)
        abort();
    *size = (size_t)status.st_size;
    uint8_t *data = malloc(*size + 1);
    if (!data || fread(data, 1, *size, file) != *size || fclose(file) != 0)
        abort();
    return data;
}

void test_write_file(const char *path, const void *data, size_t size)
{
    /* Some file systems flush a file that is emptied and written again. */
    (void)remove(path);
    FILE *file = fopen(path, "wb");
    if (!file || fwrite(data, 1, size, file) != size || fclose(file) != 0)
        abort();
}
