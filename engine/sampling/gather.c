/* A fiber runs through one line of boxes. So each set is sorted by line beforehand, and a box finds
 * its fibers at crossings[line_start[line]] up to crossings[line_start[line + 1]]. No two boxes
 * write the same value, so workers copy straight into the sets and there is no commit. */
#include "engine/sampling/gather.h"

#include <assert.h>
#include <string.h>

#include "kernels/kernels.h"

/* The axis along which the fibers run; past the last one for single entries. */
static int axis_of(const cpr_gather *gather, const cpr_fibers *fibers)
{
    return fibers->mode == CPR_ENTRIES ? gather->layout.order
                                       : cpr_layout_axis(&gather->layout, fibers->mode);
}

/* A *line* is the boxes that differ only along that axis. */
static size_t line_of_box(const cpr_grid *grid, int axis, size_t id)
{
    if (axis == grid->order)
        return id;

    size_t inner = cpr_product(grid->count, axis + 1, grid->order);
    return id / (inner * grid->count[axis]) * inner + id % inner;
}

/* Returns the line that fiber j runs through, and sets where it crosses each box of that line. */
static size_t line_of_fiber(const cpr_gather *gather, const cpr_fibers *fibers, int own_axis,
                            size_t j, cpr_crossing *crossing)
{
    const cpr_grid *grid = &gather->grid;
    size_t line = 0;
    *crossing = (cpr_crossing){.fiber = (uint32_t)j};

    for (int axis = 0; axis < grid->order; axis++) {
        if (axis == own_axis)
            continue;

        uint32_t index = fibers->index[gather->layout.mode[axis]][j];
        uint32_t chunk = (uint32_t)grid->chunk[axis], box = index / chunk;
        uint32_t extent = (uint32_t)cpr_min(chunk, grid->size[axis] - (size_t)box * chunk);
        uint32_t *offset = axis < own_axis ? &crossing->outer : &crossing->inner;
        *offset = *offset * extent + index % chunk;
        line = line * grid->count[axis] + box;
    }
    return line;
}

void cpr_gather_add(cpr_gather *gather, cpr_fibers *fibers)
{
    assert((size_t)gather->n_sets < sizeof gather->sets / sizeof *gather->sets);

    int axis = axis_of(gather, fibers);
    size_t n_lines = line_of_box(&gather->grid, axis, gather->grid.n_boxes - 1) + 1;

    /* A counting sort. The counts sit two places up, so that filling leaves the starts behind. */
    uint32_t *start = fibers->line_start;
    memset(start, 0, (n_lines + 2) * sizeof *start);
    cpr_crossing crossing;
    for (size_t j = 0; j < fibers->count; j++)
        start[line_of_fiber(gather, fibers, axis, j, &crossing) + 2]++;

    for (size_t line = 2; line < n_lines + 2; line++)
        start[line] += start[line - 1];
    for (size_t j = 0; j < fibers->count; j++) {
        size_t line = line_of_fiber(gather, fibers, axis, j, &crossing);
        fibers->crossings[start[line + 1]++] = crossing;
    }

    gather->sets[gather->n_sets++] = fibers;
}

static bool wants(const cpr_consumer *consumer, size_t id, const cpr_box *box)
{
    (void)box;
    const cpr_gather *gather = (const cpr_gather *)consumer;

    for (int s = 0; s < gather->n_sets; s++) {
        const cpr_fibers *fibers = gather->sets[s];
        size_t line = line_of_box(&gather->grid, axis_of(gather, fibers), id);
        if (fibers->line_start[line] < fibers->line_start[line + 1])
            return true;
    }
    return false;
}

/* Inlined for each element size, so that the copy of one element is a single move. */
static inline __attribute__((always_inline)) void copy_crossings(size_t element_bytes,
                                                                 const cpr_fibers *fibers, int axis,
                                                                 size_t line, const cpr_tile *tile)
{
    enum { AHEAD = 12 }; /* fibers to prefetch, since every fiber's write misses the cache */
    const cpr_box *box = &tile->box;
    size_t run = axis < box->order ? box->extent[axis] : 1;
    size_t stride = cpr_product(box->extent, axis + 1, box->order), length = fibers->length;
    void *base = cpr_at(fibers->values, axis < box->order ? box->start[axis] : 0, element_bytes);
    const cpr_crossing *end = fibers->crossings + fibers->line_start[line + 1];
    const cpr_kernels *kernels = cpr_kernels_get();

    for (const cpr_crossing *at = fibers->crossings + fibers->line_start[line]; at < end; at++) {
        if (end - at > AHEAD)
            __builtin_prefetch(cpr_at(base, at[AHEAD].fiber * length, element_bytes), 1);

        const void *from =
            cpr_at(tile->values, at->outer * run * stride + at->inner, element_bytes);
        void *to = cpr_at(base, at->fiber * length, element_bytes);
        if (run == 1)
            memcpy(to, from, element_bytes);
        else if (stride == 1)
            memcpy(to, from, run * element_bytes);
        else
            kernels->gather(element_bytes, from, stride, to, run);
    }
}

static bool copy_fibers(const cpr_consumer *consumer, cpr_tile *tile, void *scratch, void *partial)
{
    (void)scratch, (void)partial;
    const cpr_gather *gather = (const cpr_gather *)consumer;

    for (int s = 0; s < gather->n_sets; s++) {
        const cpr_fibers *fibers = gather->sets[s];
        int axis = axis_of(gather, fibers);
        size_t line = line_of_box(&gather->grid, axis, tile->id);

        switch (cpr_dtype_bytes(tile->dtype)) {
        case 1:
            copy_crossings(1, fibers, axis, line, tile);
            break;
        case 2:
            copy_crossings(2, fibers, axis, line, tile);
            break;
        case 4:
            copy_crossings(4, fibers, axis, line, tile);
            break;
        default:
            copy_crossings(8, fibers, axis, line, tile);
        }
    }
    return true;
}

static void list_fibers(cpr_consumer *consumer, cpr_sum_list *list)
{
    const cpr_gather *gather = (const cpr_gather *)consumer;
    for (int s = 0; s < gather->n_sets; s++)
        cpr_list_gathered(list, gather->sets[s]->values, cpr_fibers_value_bytes(gather->sets[s]));
}

void cpr_gather_init(cpr_gather *gather, const cpr_layout *layout, const cpr_grid *grid)
{
    *gather =
        (cpr_gather){.consumer = {.wants = wants, .compute = copy_fibers, .list_sums = list_fibers},
                     .layout = *layout,
                     .grid = *grid};
}
