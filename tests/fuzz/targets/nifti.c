#include <string.h>

#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    fuzz_tensor(data, size);
    return 0;
}

static void put(uint8_t *at, size_t bytes, uint64_t value, bool big_endian)
{
    for (size_t i = 0; i < bytes; i++)
        at[big_endian ? bytes - 1 - i : i] = (uint8_t)(value >> 8 * i);
}

/* 4 x 3 x 2 values of int16. */
static void add_image(bool is_second, bool big_endian, bool is_scaled)
{
    static const uint64_t dim[] = {3, 4, 3, 2}, FLOAT_TWO = 0x40000000;
    enum { DATA_BYTES = 48 };
    uint8_t file[544 + DATA_BYTES] = {0};
    size_t header_bytes = is_second ? 540 : 348, size_bytes = is_second ? 8 : 2;
    put(file, 4, header_bytes, big_endian);
    memcpy(file + (is_second ? 4 : 344), is_second ? "n+2" : "n+1", 4);
    put(file + (is_second ? 12 : 70), 2, 4, big_endian);
    for (size_t i = 0; i < 4; i++)
        put(file + (is_second ? 16 : 40) + i * size_bytes, size_bytes, dim[i], big_endian);
    if (is_scaled)
        put(file + (is_second ? 176 : 112), is_second ? 8 : 4, FLOAT_TWO << (is_second ? 32 : 0),
            big_endian);
    for (size_t i = 0; i < DATA_BYTES; i++)
        file[header_bytes + 4 + i] = (uint8_t)(i % 7);
    fuzz_add_seed(file, header_bytes + 4 + DATA_BYTES);
}

void fuzz_make_seeds(void)
{
    for (int variety = 0; variety < 8; variety++)
        add_image(variety & 1, variety & 2, variety & 4);
}
