#include "tests/kernels/arrays.h"

#include <criterion/criterion.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "kernels/random.h"
#include "kernels/sizes.h"

static struct {
    void *start;
    size_t bytes;
} mappings[32];
static size_t n_mappings;
static uint64_t n_draws;

const cpr_kernels *next_table(const cpr_kernels *previous)
{
    static const char *const names[] = {"portable", "avx2", "avx512"};
    if (!previous)
        return cpr_kernels_named(names[0]);
    for (size_t i = 1; i < COUNT_OF(names); i++)
        if (strcmp(previous->name, names[i - 1]) == 0)
            return cpr_kernels_named(names[i]);
    return NULL;
}

size_t draw_below(size_t limit)
{
    return cpr_random_below(1, n_draws++, limit);
}

static void *guarded(size_t bytes)
{
    size_t page = (size_t)sysconf(_SC_PAGESIZE), usable = cpr_round_up(bytes, page);
    char *start =
        mmap(NULL, usable + page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (start == MAP_FAILED || mprotect(start + usable, page, PROT_NONE) != 0 ||
        n_mappings == COUNT_OF(mappings))
        cr_assert_fail("no room for a test array");
    mappings[n_mappings].start = start;
    mappings[n_mappings++].bytes = usable + page;
    return start + usable - bytes;
}

void *random_bytes(size_t n)
{
    uint8_t *bytes = guarded(n);
    for (size_t i = 0; i < n; i++)
        bytes[i] = (uint8_t)draw_below(256);
    return bytes;
}

void *copy_of(const void *bytes, size_t n)
{
    return memcpy(guarded(n), bytes, n);
}

void *small_integers(cpr_precision precision, size_t n)
{
    void *array = guarded(n * cpr_precision_bytes(precision));
    for (size_t i = 0; i < n; i++)
        set_real(precision, array, i, (double)draw_below(9) - 4);
    return array;
}

double *random_normals(size_t n)
{
    double *array = guarded(n * sizeof *array);
    for (size_t i = 0; i < n; i++)
        array[i] = cpr_random_normal(2, n_draws++);
    return array;
}

void release_arrays(void)
{
    for (; n_mappings > 0; n_mappings--)
        munmap(mappings[n_mappings - 1].start, mappings[n_mappings - 1].bytes);
}
