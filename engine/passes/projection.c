#include "engine/passes/projection.h"

#include <assert.h>
#include <string.h>

#include "kernels/linalg.h"
#include "kernels/ttm.h"

/* Enough rows in a slab that its product is not bound by writing the sums. */
enum { LEAST_SLAB_ROWS = 16 };
/* A worker's buffers: the first product, which results share, two for the rest, and cpr_ttm()'s. */
enum { FIRST_PRODUCT, LATER_PRODUCTS, TTM_WORK = LATER_PRODUCTS + 2, N_BUFFERS };

/* The axes that a worker multiplies. With slabs, axis 0 waits for cpr_projection_finish(). */
static unsigned worker_axes(const cpr_projection *self, const cpr_projected *result)
{
    return self->slab_rows ? result->axes & ~1U : result->axes;
}

/* What a box becomes once the worker has multiplied it, placed in the array that it is added to. */
static cpr_box projected_box(const cpr_projection *self, const cpr_projected *result, cpr_box box)
{
    for (int axis = 0; axis < box.order; axis++)
        if (worker_axes(self, result) >> axis & 1) {
            box.start[axis] = 0;
            box.extent[axis] = self->width[axis];
        }
    box.entries = cpr_product(box.extent, 0, box.order);
    return box;
}

static bool multiply_box(const cpr_consumer *consumer, cpr_tile *tile, void *scratch, void *partial)
{
    const cpr_projection *self = (const cpr_projection *)consumer;
    const cpr_box *box = &tile->box;
    size_t bytes = cpr_precision_bytes(self->precision), step_bytes = self->step_entries * bytes;
    int shared_axis = -1; /* whose product FIRST_PRODUCT holds */

    for (const cpr_projected *result = self->results; result < self->results + self->n_results;
         result++) {
        const void *values = cpr_tile_real(tile);
        size_t extent[CPR_ORDER_LIMIT], n_products = 0;
        memcpy(extent, box->extent, sizeof extent);

        for (int i = 0; i < box->order; i++) {
            int axis = self->by_shrinkage[i];
            if (!(worker_axes(self, result) >> axis & 1))
                continue;

            size_t width = self->width[axis];
            void *product = cpr_at(
                scratch, n_products ? LATER_PRODUCTS + n_products % 2 : FIRST_PRODUCT, step_bytes);
            if (n_products > 0 || axis != shared_axis)
                cpr_ttm(self->precision, cpr_product(extent, 0, axis), extent[axis],
                        cpr_product(extent, axis + 1, box->order), width, values,
                        cpr_at(self->columns[axis], box->start[axis] * width, bytes), product,
                        cpr_at(scratch, TTM_WORK, step_bytes));

            if (n_products++ == 0)
                shared_axis = axis;
            values = product;
            extent[axis] = width;
        }

        memcpy(cpr_at(partial, result->partial_offset, 1), values,
               cpr_product(extent, 0, box->order) * bytes);
    }
    return true;
}

/* Adds each slab, times its rows of axis 0's basis, to the sums, and empties it. */
void cpr_projection_finish(cpr_projection *self)
{
    size_t bytes = cpr_precision_bytes(self->precision), width = self->width[0];
    size_t rows = cpr_min(self->slab_rows, self->source->layout.size[0] - self->slab_start);

    for (cpr_projected *result = self->results; result < self->results + self->n_results;
         result++) {
        if (!result->slab.values)
            continue;

        size_t rest = cpr_layout_entries(&result->slab.layout) / self->slab_rows;
        cpr_strided basis = {cpr_at(self->columns[0], self->slab_start * width, bytes), 1, width};
        cpr_gemm_nn(self->precision, width, rest, rows, basis, result->slab.values, rest,
                    result->sums.values, rest, true);
        memset(result->slab.values, 0, rows * rest * bytes);
    }
}

static bool add_box(cpr_consumer *consumer, size_t id, const cpr_box *box, void *partial)
{
    (void)id;
    cpr_projection *self = (cpr_projection *)consumer;
    size_t bytes = cpr_precision_bytes(self->precision);

    /* Boxes come in order, so the first one beyond the slab means that it is complete. */
    if (self->slab_rows && box->start[0] - self->slab_start >= self->slab_rows) {
        cpr_projection_finish(self);
        self->slab_start = box->start[0] - box->start[0] % self->slab_rows;
    }

    for (cpr_projected *result = self->results; result < self->results + self->n_results;
         result++) {
        const cpr_dense *sums = result->slab.values ? &result->slab : &result->sums;
        cpr_box place = projected_box(self, result, *box);
        place.start[0] -= result->slab.values ? self->slab_start : 0;

        cpr_runs runs = cpr_box_runs(&place, sums->layout.size);
        const void *values = cpr_at(partial, result->partial_offset, 1);
        for (size_t n = 0; n < runs.count; n++)
            cpr_real(self->precision)
                ->add_scaled(cpr_at(values, n * runs.length, bytes), 1,
                             cpr_at(sums->values, cpr_run_start(&runs, n), bytes), runs.length);
    }
    return true;
}

/* Slabs are linear in the boxes, so each process can empty its own, complete or not. */
static void list_sums(cpr_consumer *consumer, cpr_sum_list *list)
{
    cpr_projection *self = (cpr_projection *)consumer;
    cpr_projection_finish(self);
    self->slab_start = 0;
    for (int i = 0; i < self->n_results; i++) {
        const cpr_dense *sums = &self->results[i].sums;
        if (self->precision == CPR_SINGLE)
            cpr_list_floats(list, sums->values, cpr_layout_entries(&sums->layout));
        else
            cpr_list_doubles(list, sums->values, cpr_layout_entries(&sums->layout));
    }
}

/* An insertion sort by falling chunk / width. Shrinking a box early makes later products cheap. */
static void sort_axes(cpr_projection *self)
{
    const size_t *chunk = self->source->grid.chunk;
    for (int axis = 0; axis < self->source->layout.order; axis++) {
        int at = axis;
        for (; at > 0; at--) {
            int other = self->by_shrinkage[at - 1];
            if (chunk[other] * self->width[axis] >= chunk[axis] * self->width[other])
                break;
            self->by_shrinkage[at] = other;
        }
        self->by_shrinkage[at] = axis;
    }
}

static void carve_result(cpr_projection *self, cpr_arena *arena, int mode, unsigned axes)
{
    assert(self->n_results < CPR_ORDER_LIMIT);

    const cpr_grid *grid = &self->source->grid;
    cpr_projected *result = &self->results[self->n_results++];
    *result =
        (cpr_projected){.mode = mode, .axes = axes, .partial_offset = self->consumer.partial_bytes};

    cpr_layout layout = self->source->layout;
    layout.dtype = cpr_precision_dtype(self->precision);
    for (int axis = 0; axis < layout.order; axis++)
        if (axes >> axis & 1)
            layout.size[axis] = self->width[axis];
    cpr_dense_carve(&result->sums, arena, layout);

    layout.size[0] = self->slab_rows;
    if (self->slab_rows && axes & 1)
        cpr_dense_carve(&result->slab, arena, layout);

    /* Follow a whole box through its products, to size the scratch and the partial result. */
    size_t entries = grid->box_entries;
    for (int i = 0; i < layout.order; i++) {
        int axis = self->by_shrinkage[i];
        if (worker_axes(self, result) >> axis & 1) {
            entries = cpr_times(entries / grid->chunk[axis], self->width[axis]);
            self->step_entries = cpr_max(self->step_entries, cpr_round_up(entries, 16));
        }
    }

    size_t bytes = cpr_round_up(cpr_times(entries, cpr_dtype_bytes(layout.dtype)), 64);
    self->consumer.partial_bytes = cpr_min(self->consumer.partial_bytes + bytes, CPR_HUGE);
}

void cpr_projection_carve(cpr_projection *self, cpr_arena *arena, const cpr_source *source,
                          const cpr_bases *bases, unsigned arm_modes, cpr_precision precision)
{
    const cpr_layout *layout = &source->layout;
    const cpr_grid *grid = &source->grid;
    size_t bytes = cpr_precision_bytes(precision);
    *self = (cpr_projection){.consumer = {.compute = multiply_box,
                                          .commit = add_box,
                                          .list_sums = list_sums,
                                          .uses_real = true},
                             .source = source,
                             .precision = precision};

    unsigned axes = 0;
    for (int axis = 0; axis < layout->order; axis++) {
        self->width[axis] = bases->width[layout->mode[axis]];
        if (!cpr_bases_compress(bases, layout->mode[axis]))
            continue;
        axes |= 1U << axis;
        self->columns[axis] = cpr_carve(arena, layout->size[axis] * self->width[axis], bytes);
    }

    /* Slabs pay once multiplying axis 0 would more than double a box. */
    if (axes & 1 && 2 * grid->chunk[0] < self->width[0])
        self->slab_rows = cpr_round_up(LEAST_SLAB_ROWS, grid->chunk[0] * grid->group[0]);
    sort_axes(self);

    /* The arm that cannot share the others' first product comes last. */
    for (int i = layout->order - 1; i >= 0; i--) {
        int axis = self->by_shrinkage[i], mode = layout->mode[axis];
        if (axes >> axis & arm_modes >> mode & 1)
            carve_result(self, arena, mode, axes & ~(1U << axis));
    }
    if (self->n_results == 0)
        carve_result(self, arena, -1, axes);

    self->consumer.scratch_bytes = cpr_times(self->step_entries, N_BUFFERS * bytes);
}

static bool register_sums(cpr_context *context, const char *stem, int number, const cpr_dense *sums)
{
    return !sums->values ||
           cpr_checkpoint_register_bulk(context, cpr_section_name(stem, number).text, sums->values,
                                        cpr_layout_bytes(&sums->layout));
}

bool cpr_projection_begin(cpr_projection *self, const cpr_bases *bases)
{
    cpr_context *context = self->source->context;
    const cpr_layout *layout = &self->source->layout;
    for (int axis = 0; axis < layout->order; axis++)
        if (self->columns[axis])
            cpr_bases_columns(bases, layout->mode[axis], self->precision, self->columns[axis]);

    bool ok = cpr_checkpoint_register_bulk(context, "slab start", &self->slab_start,
                                           sizeof self->slab_start);
    for (int i = 0; ok && i < self->n_results; i++)
        ok = register_sums(context, "projected", i, &self->results[i].sums) &&
             register_sums(context, "slab", i, &self->results[i].slab);

    /* Registering may have restored `slab_start` from a checkpoint, so check it. */
    return ok && (self->slab_start < layout->size[0] || cpr_fail_checkpoint(context, "slab start"));
}
