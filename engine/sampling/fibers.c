#include "engine/sampling/fibers.h"

#include <assert.h>
#include <stdlib.h>
#include <xxhash.h>

#include "kernels/kernels.h"
#include "kernels/random.h"

/* Values of a fiber that are converted at a time: few enough for the stack and the first cache. */
enum { PIECE = 1024 };

static size_t fiber_length(const cpr_layout *layout, int mode)
{
    return mode == CPR_ENTRIES ? 1 : layout->size[cpr_layout_axis(layout, mode)];
}

void cpr_fibers_carve(cpr_fibers *fibers, cpr_arena *arena, const cpr_layout *layout,
                      const cpr_grid *grid, int mode, size_t count)
{
    *fibers = (cpr_fibers){.order = layout->order,
                           .mode = mode,
                           .dtype = layout->dtype,
                           .length = fiber_length(layout, mode),
                           .count = count};
    cpr_layout_by_mode(layout, layout->size, fibers->shape);

    fibers->values = cpr_carve(arena, count, fibers->length * cpr_dtype_bytes(layout->dtype));
    for (int other = 0; other < layout->order; other++)
        if (other != mode)
            fibers->index[other] = cpr_carve(arena, count, sizeof(uint32_t));

    /* The index by lines of boxes that cpr_gather_add() fills in. */
    if (!grid)
        return;
    size_t line = mode == CPR_ENTRIES ? 1 : grid->count[cpr_layout_axis(layout, mode)];
    fibers->crossings = cpr_carve(arena, count, sizeof(cpr_crossing));
    fibers->line_start = cpr_carve(arena, grid->n_boxes / line + 2, sizeof(uint32_t));
}

size_t cpr_fiber_bytes(const cpr_layout *layout, int mode)
{
    return fiber_length(layout, mode) * cpr_dtype_bytes(layout->dtype) +
           (size_t)layout->order * sizeof(uint32_t) + sizeof(cpr_crossing) + 2 * sizeof(double);
}

size_t cpr_fiber_total(const cpr_layout *layout, int mode)
{
    return cpr_layout_entries(layout) / fiber_length(layout, mode);
}

double cpr_fibers_scale(const cpr_fibers *fibers, size_t count)
{
    size_t total = cpr_product(fibers->shape, 0, fibers->order) / fibers->length;
    return (double)total / (double)count;
}

void cpr_fibers_draw(cpr_fibers *fibers, size_t first, size_t count, uint64_t key)
{
    for (int mode = 0; mode < fibers->order; mode++)
        for (size_t j = 0; mode != fibers->mode && j < count; j++)
            fibers->index[mode][first + j] = (uint32_t)cpr_random_below(
                key, j * CPR_ORDER_LIMIT + (size_t)mode, fibers->shape[mode]);
}

void cpr_fibers_place(cpr_fibers *fibers, size_t fiber, size_t number)
{
    assert(fiber < fibers->count);

    for (int mode = fibers->order - 1; mode >= 0; mode--)
        if (mode != fibers->mode) {
            fibers->index[mode][fiber] = (uint32_t)(number % fibers->shape[mode]);
            number /= fibers->shape[mode];
        }
}

void cpr_fibers_enumerate(cpr_fibers *fibers)
{
    for (size_t j = 0; j < fibers->count; j++)
        cpr_fibers_place(fibers, j, j);
}

/* The sum of 1 / count is least, for given bytes, when each count is one common level over the
 * square root of its fibers' bytes. Sets the counts for a level, and returns their bytes, which are
 * summed in shares so that they cannot overflow. */
static size_t counts_at_level(const cpr_layout *layout, double level, size_t least,
                              const size_t *wanted, size_t *count)
{
    size_t bytes = 0;
    for (int mode = 0; mode < layout->order; mode++) {
        size_t each = cpr_fiber_bytes(layout, mode);
        count[mode] = cpr_min(cpr_max((size_t)(level / sqrt((double)each)), least), wanted[mode]);
        bytes += cpr_times(count[mode], each) / CPR_ORDER_LIMIT + 1;
    }
    return bytes * CPR_ORDER_LIMIT;
}

void cpr_share_fibers(const cpr_layout *layout, size_t bytes, size_t least, size_t *count)
{
    size_t wanted[CPR_ORDER_LIMIT];
    for (int mode = 0; mode < layout->order; mode++)
        wanted[mode] = count[mode];

    /* Bisect for the highest level that fits. `high` is beyond any budget, and 60 halvings bring it
     * far below one fiber. */
    double low = 0, high = 1e15;
    for (int step = 0; step < 60; step++) {
        double middle = (low + high) / 2;
        *(counts_at_level(layout, middle, least, wanted, count) <= bytes ? &low : &high) = middle;
    }
    counts_at_level(layout, low, least, wanted, count);
}

double cpr_fibers_squared_norm(const cpr_fibers *fibers)
{
    const cpr_real_kernels *kernels = cpr_real(CPR_DOUBLE);
    size_t element_bytes = cpr_dtype_bytes(fibers->dtype);
    double piece[PIECE], squared_norm = 0;

    for (size_t j = 0; j < fibers->count; j++) {
        double root = fibers->root_weight ? fibers->root_weight[j] : 1;
        for (size_t at = 0; at < fibers->length; at += PIECE) {
            size_t n = cpr_min(PIECE, fibers->length - at);
            const void *values = cpr_at(fibers->values, j * fibers->length + at, element_bytes);
            kernels->convert(fibers->dtype, values, piece, n);
            kernels->split_missing(piece, piece, NULL, n);
            squared_norm += root * root * cpr_dot(piece, piece, n);
        }
    }
    return squared_norm;
}

/* A hash of which entries of fiber j are missing. */
static uint32_t hash_of_pattern(const cpr_fibers *fibers, size_t j)
{
    const cpr_real_kernels *kernels = cpr_real(CPR_SINGLE);
    float piece[PIECE], seen[PIECE];
    uint64_t hash = 0;

    for (size_t at = 0; at < fibers->length; at += PIECE) {
        size_t n = cpr_min(PIECE, fibers->length - at);
        size_t first = j * fibers->length + at, bytes = cpr_dtype_bytes(fibers->dtype);
        kernels->convert(fibers->dtype, cpr_at(fibers->values, first, bytes), piece, n);
        kernels->split_missing(piece, NULL, seen, n);
        hash = XXH3_64bits_withSeed(seen, n * sizeof *seen, hash);
    }
    return (uint32_t)hash;
}

int cpr_compare_numbers(const void *a, const void *b)
{
    return (*(const uint64_t *)a > *(const uint64_t *)b) -
           (*(const uint64_t *)a < *(const uint64_t *)b);
}

/* Patterns with equal hashes may end up interleaved, which costs only time. */
void cpr_fibers_sort_by_pattern(cpr_fibers *fibers)
{
    _Static_assert(sizeof(cpr_crossing) >= sizeof(uint64_t) + sizeof(uint32_t), "room for both");

    /* A key is the hash above the fiber's number. */
    uint64_t *keys = (void *)fibers->crossings;
    for (size_t j = 0; j < fibers->count; j++)
        keys[j] = (uint64_t)hash_of_pattern(fibers, j) << 32 | j;
    qsort(keys, fibers->count, sizeof *keys, cpr_compare_numbers);

    fibers->by_pattern = (uint32_t *)(keys + fibers->count);
    fibers->n_patterns = 0;
    for (size_t j = 0; j < fibers->count; j++) {
        fibers->by_pattern[j] = (uint32_t)keys[j];
        fibers->n_patterns += j == 0 || keys[j] >> 32 != keys[j - 1] >> 32;
    }
}

bool cpr_fibers_register(const cpr_fibers *fibers, cpr_context *context, cpr_registrar *registrar,
                         const char *stem)
{
    return registrar(context,
                     fibers->mode == CPR_ENTRIES ? stem : cpr_section_name(stem, fibers->mode).text,
                     fibers->values, cpr_fibers_value_bytes(fibers));
}
