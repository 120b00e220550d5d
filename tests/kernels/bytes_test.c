/* The kernels that move bytes, against plain loops. */
#include <criterion/criterion.h>
#include <string.h>

#include "tests/kernels/arrays.h"

static void for_each_size(bool (*is_correct)(const cpr_kernels *table, size_t size, size_t n))
{
    static const size_t lengths[] = {0, 1, 2, 3, 7, 15, 16, 17, 33, 63, 64, 65, 131, 1024, 2077};
    FOR_EACH_TABLE (table) {
        for (size_t size = 1; size <= 8; size *= 2) {
            for (size_t i = 0; i < COUNT_OF(lengths); i++) {
                if (!is_correct(table, size, lengths[i]))
                    cr_assert_fail("%s: %zu elements of %zu bytes", table->name, lengths[i], size);
                release_arrays();
            }
        }
    }
}

static bool gathers(const cpr_kernels *table, size_t size, size_t n)
{
    for (size_t stride = 0; stride <= 3; stride++) {
        char *in = random_bytes(span_of(n, 1, stride) * size), *out = random_bytes(n * size);
        table->gather(size, in, stride, out, n);
        for (size_t i = 0; i < n; i++)
            if (memcmp(out + i * size, in + i * stride * size, size) != 0)
                return false;
    }
    return true;
}

Test(bytes, gather)
{
    for_each_size(gathers);
}

static bool swaps(const cpr_kernels *table, size_t size, size_t n)
{
    /* One spare byte at the end leaves the start misaligned. */
    char *before = random_bytes(n * size + 1), *data = copy_of(before, n * size + 1);
    table->swap_bytes(size, data, n);
    for (size_t i = 0; i < n * size; i++)
        if (data[i] != before[i ^ (size - 1)])
            return false;
    return data[n * size] == before[n * size];
}

Test(bytes, swap)
{
    for_each_size(swaps);
}

static bool shuffles(const cpr_kernels *table, size_t size, size_t n)
{
    char *in = random_bytes(n * size), *planes = random_bytes(n * size);
    char *back = random_bytes(n * size);
    table->shuffle(size, in, planes, n);
    for (size_t i = 0; i < n * size; i++)
        if (planes[i % size * n + i / size] != in[i])
            return false;
    table->unshuffle(size, planes, back, n);
    return memcmp(back, in, n * size) == 0;
}

Test(bytes, shuffle_and_back)
{
    for_each_size(shuffles);
}

static bool transposes_shape(const cpr_kernels *table, size_t size, size_t m, size_t n)
{
    size_t ld_in = n + draw_below(3), ld_out = m + draw_below(3);
    size_t bytes = span_of(n, m, ld_out) * size;
    char *in = random_bytes(span_of(m, n, ld_in) * size);
    char *out = random_bytes(bytes), *want = copy_of(out, bytes);
    for (size_t i = 0; i < m; i++)
        for (size_t j = 0; j < n; j++)
            memcpy(want + (j * ld_out + i) * size, in + (i * ld_in + j) * size, size);
    table->transpose(size, in, ld_in, out, ld_out, m, n);
    return memcmp(out, want, bytes) == 0;
}

static bool transposes(const cpr_kernels *table, size_t size, size_t n)
{
    size_t other = 1 + draw_below(40);
    return transposes_shape(table, size, n, other) && transposes_shape(table, size, other, n);
}

Test(bytes, transpose)
{
    for_each_size(transposes);
}
