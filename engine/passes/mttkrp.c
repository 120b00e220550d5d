/* A box is contracted in two steps. One matrix product with a Khatri-Rao block takes out a run of
 * adjacent axes for all components at once. Any *leftover* axes are then contracted component by
 * component, in double.
 *
 * A box's partial result is a box_result, then its sums, then the margins of its residual. */
#include "engine/passes/mttkrp.h"

#include <assert.h>
#include <math.h>
#include <string.h>

#include "engine/passes/margins.h"
#include "engine/passes/survey.h"
#include "kernels/linalg.h"

typedef struct {
    double residual_squared_norm;
    cpr_precision precision; /* of the sums, which follow at SUMS_AT */
} box_result;

enum { SUMS_AT = 64 }; /* bytes: a cache line, so that the sums are aligned */

typedef struct {
    cpr_khatri_rao_tag *tags;     /* of the three blocks below; a fourth names their owner */
    void *product, *left, *right; /* for the matrix product, and for the model as left' right */
    void *residual, *contracted;
    double *widened, *work;
} workspace;

static bool of_residual(const cpr_mttkrp *self)
{
    return self->operand == CPR_OF_RESIDUAL;
}

static unsigned all_axes(const cpr_mttkrp *self)
{
    return cpr_axis_range(0, self->grid->order);
}

static unsigned product_axes(const cpr_mttkrp *self)
{
    return cpr_axis_range(self->first, self->end);
}

/* The axes that are still to contract after the matrix product. */
static unsigned leftover_axes(const cpr_mttkrp *self)
{
    return all_axes(self) & ~self->kept & ~product_axes(self);
}

static size_t chunk_entries(const cpr_mttkrp *self, unsigned axes)
{
    return cpr_masked_product(self->grid->order, self->grid->chunk, axes);
}

/* Laid out by hand, since it is done for every box and members of a bundle overlay each other. */
static size_t lay_out(const cpr_mttkrp *self, char *base, workspace *space)
{
    size_t rank = self->model->rank, has_leftover = self->kept && leftover_axes(self);
    size_t product = self->kept ? chunk_entries(self, product_axes(self)) : 0;
    size_t result = has_leftover * chunk_entries(self, ~product_axes(self));
    size_t left = of_residual(self) ? chunk_entries(self, self->left.axes) : 0;
    size_t right = of_residual(self) ? chunk_entries(self, self->right.axes) : 0;
    size_t widest = cpr_max(cpr_max(product, result), cpr_max(left, right));

    /* The parts' sizes, in the order of the workspace's members. */
    size_t doubles[] = {rank * product,
                        rank * left,
                        rank * right,
                        self->operand != CPR_OF_VALUES ? self->grid->box_entries : 0,
                        rank * result,
                        result,
                        cpr_max(2 * widest, cpr_margin_scratch_bytes(self->grid) / sizeof(double))};
    void *parts[sizeof doubles / sizeof *doubles];
    size_t bytes = CPR_SCRATCH_ZEROED;
    for (size_t i = 0; i < sizeof doubles / sizeof *doubles; i++) {
        parts[i] = base ? base + bytes : NULL;
        bytes += cpr_round_up(doubles[i] * sizeof(double), 64);
    }

    *space = (workspace){(void *)base, parts[0], parts[1], parts[2],
                         parts[3],     parts[4], parts[5], parts[6]};
    return bytes;
}

/* Returns the squared norm of the box's residual X - M, over the observed entries. Leaves the
 * residual in the workspace if sums or margins are wanted. */
static double subtract_model(const cpr_mttkrp *self, cpr_tile *tile, const workspace *space,
                             double *margins)
{
    const cpr_box *box = &tile->box;
    size_t rows = cpr_masked_product(box->order, box->extent, self->left.axes);
    size_t columns = box->entries / rows;

    cpr_khatri_rao_build(&self->left, box, tile->precision, &space->tags[1], space->left,
                         space->work);
    cpr_khatri_rao_build(&self->right, box, tile->precision, &space->tags[2], space->right,
                         space->work);

    const cpr_real_kernels *kernels = cpr_real(tile->precision);

    /* If only its norm is wanted, the residual need not be written, unless entries are missing. */
    double squared_norm = NAN;
    for (int writes = self->kept || self->slice_residuals[0]; writes <= 1 && isnan(squared_norm);
         writes++)
        squared_norm = kernels->residual(rows, columns, self->model->rank,
                                         (cpr_strided){space->left, 1, rows}, space->right, columns,
                                         cpr_tile_real(tile), writes ? space->residual : NULL);

    /* A NaN comes from missing entries, whose residual counts as 0. */
    if (isnan(squared_norm))
        kernels->split_missing(space->residual, space->residual, NULL, box->entries);
    return isnan(squared_norm) || self->slice_residuals[0]
               ? cpr_box_squared_norm(tile, space->residual, space->work, margins)
               : squared_norm;
}

static const void *operand_of(const cpr_mttkrp *self, cpr_tile *tile, const workspace *space)
{
    bool wants_ones = self->operand == CPR_OF_OBSERVED_ONES;
    if (wants_ones || self->operand == CPR_OF_OBSERVED_VALUES)
        cpr_real(tile->precision)
            ->split_missing(cpr_tile_real(tile), wants_ones ? NULL : space->residual,
                            wants_ones ? space->residual : NULL, tile->box.entries);

    return self->operand == CPR_OF_VALUES ? cpr_tile_real(tile) : space->residual;
}

static size_t margins_offset(const cpr_mttkrp *self)
{
    return SUMS_AT + self->model->rank * chunk_entries(self, self->kept) * sizeof(double);
}

/* out (rank x outer x inner) = the Khatri-Rao block times the box (outer x width x inner). */
static void multiply_by_khatri_rao(const cpr_mttkrp *self, const cpr_tile *tile, const void *values,
                                   const workspace *space, void *out)
{
    const cpr_box *box = &tile->box;
    cpr_precision precision = tile->precision;
    size_t rank = self->model->rank, real_bytes = cpr_precision_bytes(precision);
    size_t outer = cpr_product(box->extent, 0, self->first);
    size_t width = cpr_product(box->extent, self->first, self->end);
    size_t inner = cpr_product(box->extent, self->end, box->order);

    cpr_khatri_rao_build(&self->product, box, precision, &space->tags[0], space->product,
                         space->work);

    if (inner == 1)
        cpr_gemm_nt(precision, rank, outer, width, space->product, width, values, width, out,
                    outer);
    for (size_t o = 0; inner > 1 && o < outer; o++)
        cpr_gemm_nn(precision, rank, inner, width, (cpr_strided){space->product, width, 1},
                    cpr_at(values, o * width * inner, real_bytes), inner,
                    cpr_at(out, o * inner, real_bytes), outer * inner, false);
}

static void contract_leftovers(const cpr_mttkrp *self, const cpr_tile *tile, const workspace *space,
                               double *sums)
{
    const cpr_box *box = &tile->box;
    const cpr_factors *model = self->model;

    size_t extent[CPR_ORDER_LIMIT];
    for (int axis = 0; axis < box->order; axis++)
        extent[axis] = product_axes(self) >> axis & 1 ? 1 : box->extent[axis];
    size_t entries = cpr_product(extent, 0, box->order);
    size_t kept = cpr_masked_product(box->order, extent, self->kept);

    for (size_t r = 0; r < model->rank; r++) {
        const double *vectors[CPR_ORDER_LIMIT];
        for (int axis = 0; axis < box->order; axis++) {
            int mode = self->layout->mode[axis];
            vectors[axis] = model->factor[mode] + r * model->size[mode] + box->start[axis];
        }

        cpr_real(CPR_DOUBLE)
            ->convert(cpr_precision_dtype(tile->precision),
                      cpr_at(space->contracted, r * entries, cpr_precision_bytes(tile->precision)),
                      space->widened, entries);
        memcpy(sums + r * kept,
               cpr_contract_axes(box->order, extent, leftover_axes(self), vectors, space->widened,
                                 space->work),
               kept * sizeof *sums);
    }
}

static bool contract_box(const cpr_consumer *consumer, cpr_tile *tile, void *scratch, void *partial)
{
    const cpr_mttkrp *self = (const cpr_mttkrp *)consumer;
    box_result *result = partial;
    void *sums = (char *)partial + SUMS_AT;
    workspace space;
    lay_out(self, scratch, &space);

    /* Another member of a bundle may have written over any of our Khatri-Rao blocks. */
    if (space.tags[3].owner != self)
        memset(space.tags, 0, 3 * sizeof *space.tags);
    space.tags[3].owner = self;

    double *margins = cpr_at(partial, margins_offset(self), 1);
    result->residual_squared_norm =
        of_residual(self) ? subtract_model(self, tile, &space, margins) : 0;
    result->precision = leftover_axes(self) ? CPR_DOUBLE : tile->precision;
    if (!self->kept)
        return true;

    multiply_by_khatri_rao(self, tile, operand_of(self, tile, &space), &space,
                           leftover_axes(self) ? space.contracted : sums);
    if (leftover_axes(self))
        contract_leftovers(self, tile, &space, sums);
    return true;
}

static void add_sums(cpr_mttkrp *self, const cpr_box *box, const box_result *result)
{
    /* The box over the kept axes, placed in `sums`. A band's sums start at the band. */
    cpr_box kept = {.order = box->order};
    size_t size[CPR_ORDER_LIMIT];
    for (int axis = 0; axis < box->order; axis++) {
        bool is_kept = self->kept >> axis & 1,
             is_whole = is_kept && !(axis == 0 && self->consumer.n_bands);
        kept.extent[axis] = is_kept ? box->extent[axis] : 1;
        kept.start[axis] = is_whole ? box->start[axis] : 0;
        size[axis] = is_whole ? self->layout->size[axis] : kept.extent[axis];
    }
    kept.entries = cpr_product(kept.extent, 0, box->order);

    cpr_runs runs = cpr_box_runs(&kept, size);
    size_t total = cpr_product(size, 0, box->order);
    size_t real_bytes = cpr_precision_bytes(result->precision);
    for (size_t n = 0; n < runs.count; n++) {
        double *to = self->sums + cpr_run_start(&runs, n);
        const void *from = cpr_at((const char *)result + SUMS_AT, n * runs.length, real_bytes);
        for (size_t r = 0; r < self->model->rank; r++)
            cpr_real(result->precision)
                ->add_to_double(cpr_at(from, r * kept.entries, real_bytes), to + r * total,
                                runs.length);
    }
}

static bool add_up(cpr_consumer *consumer, size_t id, const cpr_box *box, void *partial)
{
    (void)id;
    cpr_mttkrp *self = (cpr_mttkrp *)consumer;
    const box_result *result = partial;

    self->residual_squared_norm += result->residual_squared_norm;
    cpr_add_margins(self->layout, box, cpr_at(partial, margins_offset(self), 1),
                    self->slice_residuals);
    if (self->kept)
        add_sums(self, box, result);

    return true;
}

void cpr_mttkrp_list_sums(cpr_consumer *consumer, cpr_sum_list *list)
{
    cpr_mttkrp *self = (cpr_mttkrp *)consumer;
    const cpr_layout *layout = self->layout;
    cpr_list_doubles(list, &self->residual_squared_norm, 1);
    for (int mode = 0; mode < layout->order; mode++)
        cpr_list_doubles(list, self->slice_residuals[mode], self->model->size[mode]);

    size_t entries = self->kept ? cpr_masked_product(layout->order, layout->size, self->kept) : 0;
    if (consumer->n_bands)
        entries = list->has_whole_bands ? 0 : entries / layout->size[0] * self->grid->chunk[0];
    cpr_list_doubles(list, self->sums, self->model->rank * entries);
}

/* Chooses the run of axes for the matrix product that leaves the least other work, and returns that
 * work. The run may include a kept axis only if boxes are one index thick along it. */
static size_t choose_product(const cpr_grid *grid, unsigned kept, int *first, int *end)
{
    enum { VECTOR = 16 }; /* floats in the widest vector register */
    size_t least = SIZE_MAX;

    for (int from = 0; from <= grid->order; from++)
        for (int to = grid->order; to >= from; to--) {
            unsigned axes = cpr_axis_range(from, to);
            if (cpr_masked_product(grid->order, grid->chunk, axes & kept) > 1)
                continue;

            size_t width = cpr_product(grid->chunk, from, to), result = grid->box_entries / width;
            size_t inner = cpr_product(grid->chunk, to, grid->order);
            size_t vectorized = inner > 1 ? inner : width;
            size_t idle = cpr_round_up(vectorized, VECTOR) - vectorized;
            bool has_leftover = (cpr_axis_range(0, grid->order) & ~kept & ~axes) != 0;

            /* Building the block, handling the product's result, and vector lanes left idle. */
            size_t cost = width + result * (2 + has_leftover) +
                          grid->box_entries / vectorized * idle / (2 * VECTOR);
            if (cost < least) {
                least = cost;
                *first = from;
                *end = to;
            }
        }
    return least;
}

size_t cpr_mttkrp_overhead(const cpr_grid *grid, unsigned kept)
{
    int first, end;
    return choose_product(grid, kept, &first, &end);
}

void cpr_mttkrp_init(cpr_mttkrp *self, const cpr_source *source, const cpr_factors *model,
                     unsigned kept, cpr_operand operand)
{
    assert(kept >> source->grid.order == 0);

    const cpr_grid *grid = &source->grid;
    const cpr_layout *layout = &source->layout;
    *self = (cpr_mttkrp){
        .layout = layout, .grid = grid, .model = model, .kept = kept, .operand = operand};

    choose_product(grid, kept, &self->first, &self->end);
    int split = cpr_square_split(grid->order, grid->chunk);
    self->product = (cpr_khatri_rao_block){layout, model, product_axes(self) & ~kept, false};
    self->left = (cpr_khatri_rao_block){layout, model, cpr_axis_range(0, split), true};
    self->right = (cpr_khatri_rao_block){layout, model, cpr_axis_range(split, grid->order), false};

    workspace unused;
    self->consumer =
        (cpr_consumer){.compute = contract_box,
                       .commit = add_up,
                       .list_sums = cpr_mttkrp_list_sums,
                       .scratch_bytes = lay_out(self, NULL, &unused),
                       .partial_bytes = margins_offset(self) +
                                        cpr_margin_count(grid->order, grid->chunk) * sizeof(double),
                       .uses_real = true};
}

void cpr_mttkrp_set_slices(cpr_mttkrp *self, double *squares)
{
    for (int mode = 0; mode < self->model->order; squares += self->model->size[mode++])
        self->slice_residuals[mode] = squares;
}

cpr_precision cpr_residual_precision(const cpr_factors *model, double expected, double *work)
{
    double terms = 0;
    for (size_t r = 0; r < model->rank; r++)
        terms += model->weights[r] * model->weights[r];
    if (!cpr_suits_single(terms / (double)cpr_product(model->size, 0, model->order)))
        return CPR_DOUBLE;

    /* Rounding errors scale with the components, which may cancel. They add to the residual in
     * quadrature, so a large one hides them. Single precision errs by about 1e-7, which leaves
     * room for a threefold cancellation. */
    double cancellation = sqrt(terms / cpr_factors_inner(model, model, work));
    return cancellation < 3 || cancellation < 1e3 * expected ? CPR_SINGLE : CPR_DOUBLE;
}
