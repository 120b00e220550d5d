/* The check of classic NetCDF headers, and the library behind it. */
#include <stdbool.h>
#include <string.h>

#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size >= 3 && memcmp(data, "CDF", 3) == 0)
        fuzz_tensor(data, size);
    return 0;
}

typedef struct {
    uint8_t bytes[512];
    size_t size, count_bytes;
} seed;

static void put(seed *file, uint64_t value, size_t bytes)
{
    while (bytes-- > 0)
        file->bytes[file->size++] = (uint8_t)(value >> 8 * bytes);
}

static void put_count(seed *file, uint64_t count)
{
    put(file, count, file->count_bytes);
}

static void put_name(seed *file, const char *name)
{
    put_count(file, strlen(name));
    for (; *name; name++)
        put(file, (uint8_t)*name, 1);
    put(file, 0, (4 - file->size % 4) % 4);
}

static void put_list(seed *file, uint64_t tag, uint64_t count)
{
    put(file, tag, 4);
    put_count(file, count);
}

static void add_file(int version, bool has_records, const char *attribute)
{
    enum { DIMENSIONS = 10, VARIABLES = 11, ATTRIBUTES = 12, SHORT = 3, ROWS = 4, COLUMNS = 6 };
    seed file = {.bytes = "CDF", .size = 3, .count_bytes = version == 5 ? 8 : 4};
    put(&file, (uint64_t)version, 1);
    put_count(&file, has_records ? ROWS : 0);
    put_list(&file, DIMENSIONS, 2);
    put_name(&file, "time");
    put_count(&file, has_records ? 0 : ROWS);
    put_name(&file, "x");
    put_count(&file, COLUMNS);
    put_list(&file, 0, 0);

    put_list(&file, VARIABLES, 1);
    put_name(&file, "v");
    put_count(&file, 2);
    put_count(&file, 0);
    put_count(&file, 1);
    put_list(&file, ATTRIBUTES, 1);
    put_name(&file, attribute);
    put_list(&file, SHORT, 1);
    put(&file, 3, 2);
    put(&file, 0, 2);
    put(&file, SHORT, 4);
    put_count(&file, has_records ? 2 * COLUMNS : 2 * ROWS * COLUMNS);
    size_t offset_bytes = version == 1 ? 4 : 8;
    put(&file, file.size + offset_bytes, offset_bytes);

    for (uint64_t i = 0; i < ROWS * COLUMNS; i++)
        put(&file, i, 2);
    fuzz_add_seed(file.bytes, file.size);
}

void fuzz_make_seeds(void)
{
    add_file(1, false, "scale_factor");
    add_file(1, true, "_FillValue");
    add_file(2, true, "add_offset");
    add_file(5, false, "valid_min");
    add_file(5, true, "missing_value");
}
