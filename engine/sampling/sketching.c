/* The consumer that adds each box to the sketch.
 *
 * An axis along which boxes are longer than its k is folded at once, on the worker. Along the
 * others there is nothing to gain by that, so each index is sent to its bucket at the commit. The
 * partial result is one array for each folded axis, in which that axis alone is still whole, and
 * last the array with all of them folded, which serves the remaining modes. */
#include <string.h>

#include "engine/sampling/sketch.h"
#include "kernels/copy.h"
#include "kernels/kernels.h"

/* ALL_FOLDED stands in for an axis when none is left whole. A partial result starts with its
 * precision, and its arrays follow on the next cache line. */
enum { ALL_FOLDED = CPR_ORDER_LIMIT, ARRAYS_AT = 64 };
/* Entries below which finding a run's bucket costs more than adding it. */
enum { SHORT_RUN = 32 };

static const cpr_fold *fold_of(const cpr_sketch *sketch, int axis)
{
    return &sketch->folds[sketch->layout.mode[axis]];
}

static bool folds_early(const cpr_sketch *sketch, int axis)
{
    return sketch->early_axes >> axis & 1;
}

/* Scattering short runs costs more than a fold that makes the array somewhat larger. */
static unsigned choose_early_axes(const cpr_sketch *sketch)
{
    unsigned axes = 0;
    size_t run = 1;

    for (int axis = sketch->layout.order - 1; axis >= 0; axis--) {
        const cpr_fold *fold = fold_of(sketch, axis);
        size_t chunk = sketch->grid.chunk[axis];
        bool is_early =
            fold->buckets < fold->size && fold->buckets < (run < SHORT_RUN ? 3 * chunk : chunk);
        axes |= (unsigned)is_early << axis;
        run = cpr_times(run, is_early ? fold->buckets : chunk);
    }
    return axes;
}

static void array_extent(const cpr_sketch *sketch, const size_t *box_extent, int whole_axis,
                         size_t *extent)
{
    for (int axis = 0; axis < sketch->layout.order; axis++)
        extent[axis] = axis != whole_axis && folds_early(sketch, axis)
                           ? fold_of(sketch, axis)->buckets
                           : box_extent[axis];
}

static size_t array_bytes(const cpr_sketch *sketch, int whole_axis)
{
    size_t extent[CPR_ORDER_LIMIT];
    array_extent(sketch, sketch->grid.chunk, whole_axis, extent);
    return cpr_round_up(cpr_product(extent, 0, sketch->layout.order) * sizeof(double), 64);
}

static size_t array_offset(const cpr_sketch *sketch, int whole_axis)
{
    size_t offset = ARRAYS_AT;
    for (int axis = 0; axis < sketch->layout.order && axis < whole_axis; axis++)
        offset += folds_early(sketch, axis) ? array_bytes(sketch, axis) : 0;
    return offset;
}

static int next_early_axis(const cpr_sketch *sketch, int from)
{
    for (int axis = from; axis < sketch->layout.order; axis++)
        if (folds_early(sketch, axis))
            return axis;
    return ALL_FOLDED;
}

/* An array on the way is no larger than a box with one axis folded. */
static size_t step_bytes(const cpr_sketch *sketch)
{
    size_t most = 1, entries = 0;
    for (int axis = 0; axis < sketch->layout.order; axis++)
        most *= cpr_max(sketch->grid.chunk[axis],
                        folds_early(sketch, axis) ? fold_of(sketch, axis)->buckets : 1);

    for (int axis = 0; axis < sketch->layout.order; axis++) {
        size_t buckets = fold_of(sketch, axis)->buckets;
        if (folds_early(sketch, axis))
            entries = cpr_max(entries, most / cpr_max(sketch->grid.chunk[axis], buckets) * buckets);
    }
    return cpr_round_up(entries * sizeof(double), 64);
}

typedef struct {
    const void *values;
    size_t extent[CPR_ORDER_LIMIT];
} array;

static void fold_axis(const cpr_sketch *sketch, const cpr_tile *tile, array *self, int axis,
                      void *out)
{
    cpr_fold_apply(fold_of(sketch, axis), tile->precision, tile->box.start[axis],
                   cpr_product(self->extent, 0, axis), self->extent[axis],
                   cpr_product(self->extent, axis + 1, tile->box.order), self->values, out);

    self->values = out;
    self->extent[axis] = fold_of(sketch, axis)->buckets;
}

/* Scratch holds four arrays: the prefix alternates between the first two, and the rest between the
 * others. */
static bool fold_box(const cpr_consumer *consumer, cpr_tile *tile, void *scratch, void *partial)
{
    const cpr_sketch *sketch = (const cpr_sketch *)consumer;
    size_t step = step_bytes(sketch), real_bytes = cpr_precision_bytes(tile->precision);
    *(cpr_precision *)partial = tile->precision;

    /* The box, folded along the early axes before `whole`. All later arrays share that work. */
    array prefix = {.values = tile->filled ? tile->filled : cpr_tile_real(tile)};
    memcpy(prefix.extent, tile->box.extent, sizeof prefix.extent);
    int whole = next_early_axis(sketch, 0);
    if (whole == ALL_FOLDED)
        memcpy(cpr_at(partial, ARRAYS_AT, 1), prefix.values, tile->box.entries * real_bytes);

    for (size_t turn = 0; whole != ALL_FOLDED; turn++) {
        int next = next_early_axis(sketch, whole + 1);
        void *result = cpr_at(partial, array_offset(sketch, whole), 1);
        if (turn == 0 && next == ALL_FOLDED)
            memcpy(result, prefix.values, tile->box.entries * real_bytes);

        /* Folding the early axes after `whole` gives the array in which it alone is whole. */
        array rest = prefix;
        for (int axis = next, i = 0, after; axis != ALL_FOLDED; axis = after, i++) {
            after = next_early_axis(sketch, axis + 1);
            fold_axis(sketch, tile, &rest, axis,
                      after == ALL_FOLDED ? result : cpr_at(scratch, 2 + i % 2, step));
        }

        /* With one axis left or none, the prefix is itself a result. */
        bool is_result = next == ALL_FOLDED || next_early_axis(sketch, next + 1) == ALL_FOLDED;
        fold_axis(sketch, tile, &prefix, whole,
                  is_result ? cpr_at(partial, array_offset(sketch, next), 1)
                            : cpr_at(scratch, turn % 2, step));
        whole = next;
    }
    return true;
}

/* Adds the box's array for one mode to that mode's sums. */
static void add_array(cpr_sketch *sketch, const cpr_box *box, int own_axis, const void *partial)
{
    int order = box->order, whole = folds_early(sketch, own_axis) ? own_axis : ALL_FOLDED;
    int mode = sketch->layout.mode[own_axis];
    size_t extent[CPR_ORDER_LIMIT] = {0}, size[CPR_ORDER_LIMIT] = {0}, stride[CPR_ORDER_LIMIT];
    array_extent(sketch, box->extent, whole, extent);
    cpr_sketch_sums_size(sketch, mode, size);
    cpr_dense_strides(order, size, stride);

    /* An axis is scattered if its indices have yet to go to their buckets. */
    bool scatters[CPR_ORDER_LIMIT] = {false};
    double *sums = sketch->fibers[mode].values;
    for (int axis = 0; axis < order; axis++) {
        bool is_whole = size[axis] == sketch->layout.size[axis];
        scatters[axis] = !is_whole && !folds_early(sketch, axis);
        sums += is_whole ? box->start[axis] * stride[axis] : 0;
    }

    /* The trailing axes that are contiguous in the sums too are added as one run. */
    int n_outer = order;
    while (n_outer > 0 && !scatters[n_outer - 1] &&
           (n_outer == order || extent[n_outer] == size[n_outer]))
        n_outer--;

    cpr_precision precision = *(const cpr_precision *)partial;
    const cpr_real_kernels *kernels = cpr_real(precision);
    size_t run = cpr_product(extent, n_outer, order), index[CPR_ORDER_LIMIT] = {0};
    const char *from = cpr_at(partial, array_offset(sketch, whole), 1);

    /* Where each axis's current index leads, worked out again only when it changes. */
    size_t placed[CPR_ORDER_LIMIT], offset[CPR_ORDER_LIMIT + 1] = {0};
    bool negates[CPR_ORDER_LIMIT + 1] = {false};
    memset(placed, 0xff, sizeof placed);
    do {
        int axis = 0;
        while (axis < n_outer && placed[axis] == index[axis])
            axis++;
        for (; axis < n_outer; axis++) {
            const cpr_fold *fold = fold_of(sketch, axis);
            size_t i = box->start[axis] + index[axis];
            placed[axis] = index[axis];
            offset[axis + 1] =
                offset[axis] +
                (scatters[axis] ? cpr_fold_bucket(fold, i) : index[axis]) * stride[axis];
            negates[axis + 1] = negates[axis] != (scatters[axis] && cpr_fold_negates(fold, i));
        }

        (negates[n_outer] ? kernels->subtract_from_double
                          : kernels->add_to_double)(from, sums + offset[n_outer], run);
        from += run * cpr_precision_bytes(precision);
    } while (cpr_next_index(n_outer, extent, index));
}

static bool add_up(cpr_consumer *consumer, size_t id, const cpr_box *box, void *partial)
{
    (void)id;
    for (int axis = 0; axis < box->order; axis++)
        add_array((cpr_sketch *)consumer, box, axis, partial);
    return true;
}

static void list_sums(cpr_consumer *consumer, cpr_sum_list *list)
{
    const cpr_sketch *sketch = (const cpr_sketch *)consumer;
    for (const cpr_fibers *sums = sketch->fibers; sums < sketch->fibers + sketch->layout.order;
         sums++)
        cpr_list_doubles(list, sums->values, sums->count * sums->length);
}

void cpr_sketch_init_consumer(cpr_sketch *sketch)
{
    sketch->early_axes = choose_early_axes(sketch);
    int n_early = __builtin_popcount(sketch->early_axes);

    /* With up to two early axes, every fold goes straight into the partial result. */
    sketch->consumer = (cpr_consumer){.compute = fold_box,
                                      .commit = add_up,
                                      .list_sums = list_sums,
                                      .scratch_bytes = n_early > 2 ? 4 * step_bytes(sketch) : 0,
                                      .partial_bytes = array_offset(sketch, ALL_FOLDED) +
                                                       array_bytes(sketch, ALL_FOLDED),
                                      .uses_real = true};
}
