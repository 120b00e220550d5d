/* A box is seen as a nearly square matrix. The *near* side, its rows or its columns, has the axis
 * of the samples, and the *far* side has not. Each side has its own Khatri-Rao block.
 *
 * A box's partial result is a box_result. */
#include "engine/passes/sample_errors.h"

#include <string.h>

#include "engine/passes/khatri_rao.h"
#include "engine/passes/margins.h"
#include "kernels/linalg.h"

typedef struct {
    size_t gram_step; /* 0 if nothing is missing, so that the samples share one */
    double values[];  /* the terms of each sample's quadratic, and then the Gram matrices */
} box_result;

typedef struct {
    size_t rows, columns, far;
    size_t outer, samples, inner; /* the near side is their product */
    bool is_near_rows;
} box_shape;

typedef struct {
    double *near, *far;             /* the blocks; the near one leaves out the samples' axis */
    double *near_pairs, *far_pairs; /* one component's products with those up to it */
    double *by_sample;              /* rank x the near side */
    double *entries, *margins, *gram, *work;
    cpr_pivot_solver solver;
} workspace;

static box_shape shape_of(const cpr_sample_errors *self, const size_t *extent)
{
    int order = self->grid->order;
    box_shape shape = {.rows = cpr_product(extent, 0, self->split),
                       .columns = cpr_product(extent, self->split, order),
                       .samples = extent[self->axis],
                       .is_near_rows = self->axis < self->split};
    shape.far = shape.is_near_rows ? shape.columns : shape.rows;
    shape.outer = cpr_product(extent, shape.is_near_rows ? 0 : self->split, self->axis);
    shape.inner = cpr_product(extent, self->axis + 1, shape.is_near_rows ? self->split : order);
    return shape;
}

/* Factors have unit columns, so this is about the diagonal of one box's Gram matrix. */
static double share_of_a_sample(const cpr_sample_errors *self)
{
    return (double)self->grid->count[self->axis] / (double)self->grid->n_boxes;
}

static void carve_workspace(const cpr_sample_errors *self, cpr_arena *arena, workspace *space)
{
    const cpr_grid *grid = self->grid;
    box_shape shape = shape_of(self, grid->chunk);
    size_t rank = self->model->rank, near = shape.outer * shape.inner;

    space->near = cpr_carve(arena, rank * near, sizeof(double));
    space->far = cpr_carve(arena, rank * shape.far, sizeof(double));
    space->near_pairs = cpr_carve(arena, self->may_miss * rank * near, sizeof(double));
    space->far_pairs = cpr_carve(arena, self->may_miss * rank * shape.far, sizeof(double));
    space->by_sample = cpr_carve(arena, rank * near * shape.samples, sizeof(double));
    space->entries = cpr_carve(arena, grid->box_entries, sizeof(double));
    space->margins = cpr_carve(arena, cpr_margin_count(grid->order, grid->chunk), sizeof(double));
    space->gram = cpr_carve(arena, 2 * rank * rank, sizeof(double));
    space->work = cpr_carve(arena, cpr_margin_scratch_bytes(grid), 1);
    cpr_pivot_solver_carve(&space->solver, arena, rank, share_of_a_sample(self));
}

static cpr_quadratic part_of(const cpr_sample_errors *self, box_result *result, size_t i)
{
    size_t rank = self->model->rank, terms = cpr_quadratic_terms(rank);
    double *grams = result->values + self->grid->chunk[self->axis] * terms;
    return cpr_quadratic_at(rank, result->values + i * terms, grams + i * result->gram_step);
}

static void build_blocks(const cpr_sample_errors *self, const cpr_box *box, const box_shape *shape,
                         const workspace *space)
{
    unsigned rows = cpr_axis_range(0, self->split);
    unsigned columns = cpr_axis_range(self->split, box->order);
    cpr_khatri_rao_block near = {self->layout, self->model,
                                 (shape->is_near_rows ? rows : columns) & ~(1U << self->axis),
                                 false};
    cpr_khatri_rao_block far = {self->layout, self->model, shape->is_near_rows ? columns : rows,
                                false};
    cpr_khatri_rao_build(&near, box, CPR_DOUBLE, &(cpr_khatri_rao_tag){0}, space->near,
                         space->work);
    cpr_khatri_rao_build(&far, box, CPR_DOUBLE, &(cpr_khatri_rao_tag){0}, space->far, space->work);
}

/* out[i * step + r] = the sum over sample i's entries of `values` times row r of both blocks. */
static void contract(const box_shape *shape, const double *values, size_t count, const double *near,
                     const double *far, double *by_sample, double *out, size_t step)
{
    if (shape->is_near_rows)
        cpr_gemm_nt(CPR_DOUBLE, count, shape->rows, shape->columns, far, shape->columns, values,
                    shape->columns, by_sample, shape->rows);
    else
        cpr_gemm_nn(CPR_DOUBLE, count, shape->columns, shape->rows,
                    (cpr_strided){far, shape->rows, 1}, values, shape->columns, by_sample,
                    shape->columns, false);

    for (size_t r = 0; r < count; r++)
        for (size_t o = 0; o < shape->outer; o++, near += shape->inner)
            for (size_t i = 0; i < shape->samples; i++) {
                double sum = o ? out[i * step + r] : 0;
                for (size_t k = 0; k < shape->inner; k++)
                    sum += *by_sample++ * near[k];
                out[i * step + r] = sum;
            }
}

static void form_shared_gram(size_t rank, const box_shape *shape, const workspace *space,
                             double *triangle)
{
    size_t near = shape->outer * shape->inner;
    double *of_near = space->gram, *of_far = space->gram + rank * rank;
    cpr_gram(rank, near, space->near, near, of_near);
    cpr_gram(rank, shape->far, space->far, shape->far, of_far);
    for (size_t at = 0; at < rank * rank; at++)
        of_near[at] *= of_far[at];
    cpr_triangle_pack(rank, of_near, triangle);
}

static void multiply_by_row(const double *restrict block, size_t width, size_t r,
                            double *restrict out)
{
    for (size_t s = 0; s <= r; s++)
        for (size_t j = 0; j < width; j++)
            out[s * width + j] = block[r * width + j] * block[s * width + j];
}

/* Entry (r, s) of a sample's Gram matrix is its mask, contracted with the product of components r
 * and s. */
static void form_each_gram(size_t rank, const box_shape *shape, const double *mask,
                           const workspace *space, double *triangles)
{
    for (size_t r = 0; r < rank; r++) {
        multiply_by_row(space->near, shape->outer * shape->inner, r, space->near_pairs);
        multiply_by_row(space->far, shape->far, r, space->far_pairs);
        contract(shape, mask, r + 1, space->near_pairs, space->far_pairs, space->by_sample,
                 triangles + cpr_triangle(r), cpr_triangle(rank));
    }
}

/* Sets each quadratic's value from the residual at its point, entry by entry. */
static void measure_residuals(const cpr_sample_errors *self, cpr_tile *tile, const box_shape *shape,
                              const workspace *space, box_result *result)
{
    size_t rank = self->model->rank, terms = cpr_quadratic_terms(rank);
    const double *points = part_of(self, result, 0).point, *near = space->near;
    double *scored = space->by_sample;
    for (size_t r = 0; r < rank; r++)
        for (size_t o = 0; o < shape->outer; o++, near += shape->inner)
            for (size_t i = 0; i < shape->samples; i++)
                for (size_t k = 0; k < shape->inner; k++)
                    *scored++ = points[i * terms + r] * near[k];

    const cpr_real_kernels *kernels = cpr_real(CPR_DOUBLE);
    const double *left = shape->is_near_rows ? space->by_sample : space->far;
    const double *right = shape->is_near_rows ? space->far : space->by_sample;
    kernels->residual(shape->rows, shape->columns, rank, (cpr_strided){left, 1, shape->rows}, right,
                      shape->columns, cpr_tile_real(tile), space->entries);
    if (tile->filled)
        kernels->split_missing(space->entries, space->entries, NULL, tile->box.entries);

    cpr_box_squared_norm(tile, space->entries, space->work, space->margins);
    const double *squares = space->margins + cpr_margin_count(self->axis, tile->box.extent);
    for (size_t i = 0; i < shape->samples; i++)
        *part_of(self, result, i).value = squares[i];
}

static bool measure_box(const cpr_consumer *consumer, cpr_tile *tile, void *scratch, void *partial)
{
    const cpr_sample_errors *self = (const cpr_sample_errors *)consumer;
    size_t rank = self->model->rank, terms = cpr_quadratic_terms(rank);
    box_shape shape = shape_of(self, tile->box.extent);
    box_result *result = partial;

    workspace space;
    cpr_arena arena = cpr_arena_reuse(scratch, consumer->scratch_bytes);
    carve_workspace(self, &arena, &space);
    build_blocks(self, &tile->box, &shape, &space);

    /* The normal equations of each sample's part of the box. */
    result->gram_step = tile->filled ? cpr_triangle(rank) : 0;
    cpr_quadratic first = part_of(self, result, 0);
    memset(result->values, 0, shape.samples * terms * sizeof(double));
    contract(&shape, tile->filled ? tile->filled : cpr_tile_real(tile), rank, space.near, space.far,
             space.by_sample, first.slope, terms);
    if (tile->filled) {
        cpr_real(CPR_DOUBLE)
            ->split_missing(cpr_tile_real(tile), NULL, space.entries, tile->box.entries);
        form_each_gram(rank, &shape, space.entries, &space, first.gram);
    } else {
        form_shared_gram(rank, &shape, &space, first.gram);
    }

    for (size_t i = 0; i < shape.samples; i++) {
        cpr_quadratic part = part_of(self, result, i);
        cpr_quadratic_choose_point(&part, &space.solver);
    }
    measure_residuals(self, tile, &shape, &space, result);
    return true;
}

/* Without a Gram matrix there is no slope either, and the point means nothing. */
static bool is_empty(const cpr_quadratic *error)
{
    bool is = *error->value == 0;
    for (size_t r = 0; is && r < error->rank; r++)
        is = error->gram[cpr_triangle(r) + r] == 0;
    return is;
}

static void add_part(cpr_sample_errors *self, const cpr_quadratic *sum, const cpr_quadratic *part)
{
    if (!is_empty(sum)) {
        cpr_quadratic_add(sum, part, &self->solver);
        return;
    }
    memcpy(sum->value, part->value, cpr_quadratic_terms(sum->rank) * sizeof(double));
    memcpy(sum->gram, part->gram, cpr_triangle(sum->rank) * sizeof(double));
}

static bool add_box(cpr_consumer *consumer, size_t id, const cpr_box *box, void *partial)
{
    (void)id;
    cpr_sample_errors *self = (cpr_sample_errors *)consumer;
    for (size_t i = 0; i < box->extent[self->axis]; i++) {
        cpr_quadratic sum = cpr_sample_error(self, box->start[self->axis] + i);
        cpr_quadratic part = part_of(self, partial, i);
        add_part(self, &sum, &part);
    }
    return true;
}

/* Of the boxes of some samples, a pass takes the nearest corner first and the farthest last. */
static bool is_corner(const cpr_sample_errors *self, const cpr_box *box, bool is_farthest)
{
    bool is = true;
    for (int axis = 0; axis < box->order; axis++)
        is &= axis == self->axis ||
              (is_farthest ? box->start[axis] + box->extent[axis] == self->grid->size[axis]
                           : box->start[axis] == 0);
    return is;
}

static void free_place(const cpr_sample_errors *self, size_t sample)
{
    memset(cpr_sample_error(self, sample).value, 0, cpr_open_sample_bytes(self->model->rank));
}

static void close_samples(cpr_consumer *consumer, size_t id, const cpr_box *box)
{
    (void)id;
    cpr_sample_errors *self = (cpr_sample_errors *)consumer;
    size_t count = is_corner(self, box, true) ? box->extent[self->axis] : 0;
    for (size_t i = 0; i < count; i++) {
        self->on_complete(self, box->start[self->axis] + i);
        free_place(self, box->start[self->axis] + i);
    }
}

void cpr_sample_errors_resume(cpr_sample_errors *self, const cpr_box *cover, uint64_t position)
{
    size_t band = cover->entries / cpr_max(self->consumer.n_bands, 1),
           first = position - position % band;
    for (size_t at = first; at < cpr_min(first + band, cover->entries); at++) {
        size_t id = cpr_grid_covered_id(self->grid, cover, at);
        if (id == CPR_NO_BOX)
            continue;
        cpr_box box = cpr_grid_box(self->grid, id);
        size_t count = is_corner(self, &box, at < position) ? box.extent[self->axis] : 0;
        for (size_t i = 0; i < count; i++)
            free_place(self, box.start[self->axis] + i);
    }
}

static cpr_quadratic quadratic_at(size_t rank, double *terms)
{
    return cpr_quadratic_at(rank, terms, terms + cpr_quadratic_terms(rank));
}

static void merge_samples(const void *earlier, void *later, size_t count, void *state)
{
    cpr_sample_errors *self = state;
    size_t rank = self->model->rank, bytes = cpr_open_sample_bytes(rank);
    for (size_t i = 0; i < count; i++) {
        cpr_quadratic sum = quadratic_at(rank, cpr_at(later, i, bytes));
        cpr_quadratic part =
            quadratic_at(rank, memcpy(self->spare, cpr_at(earlier, i, bytes), bytes));
        if (!is_empty(&part))
            add_part(self, &sum, &part);
    }
}

static void list_sums(cpr_consumer *consumer, cpr_sum_list *list)
{
    cpr_sample_errors *self = (cpr_sample_errors *)consumer;
    if (list->has_whole_bands)
        self->list_completed(self, list);
    else
        cpr_list_sums(list,
                      (cpr_sums){self->open, self->window, cpr_open_sample_bytes(self->model->rank),
                                 merge_samples, .state = self});
}

void cpr_sample_errors_init(cpr_sample_errors *self, const cpr_source *source,
                            const cpr_factors *model, int mode, bool may_miss)
{
    const cpr_grid *grid = &source->grid;
    *self = (cpr_sample_errors){.layout = &source->layout,
                                .grid = grid,
                                .model = model,
                                .axis = cpr_layout_axis(&source->layout, mode),
                                .split = cpr_square_split(grid->order, grid->chunk),
                                .may_miss = may_miss};

    size_t samples = grid->chunk[self->axis];
    size_t doubles = samples * cpr_quadratic_terms(model->rank) +
                     (may_miss ? samples : 1) * cpr_triangle(model->rank);
    self->consumer = (cpr_consumer){
        .compute = measure_box,
        .commit = add_box,
        .close = close_samples,
        .list_sums = list_sums,
        .scratch_bytes = CPR_BYTES_OF(arena, carve_workspace(self, arena, &(workspace){0})),
        .partial_bytes = sizeof(box_result) + doubles * sizeof(double),
        .uses_real = true};
}

size_t cpr_sample_errors_least_window(const cpr_sample_errors *self)
{
    const cpr_grid *grid = self->grid;
    return cpr_min(grid->chunk[self->axis] * grid->group[self->axis], grid->size[self->axis]);
}

size_t cpr_sample_errors_full_window(const cpr_sample_errors *self)
{
    /* If a slower axis moves too, the pass comes back to every sample. */
    const cpr_grid *grid = self->grid;
    for (int axis = 0; axis < self->axis; axis++)
        if (grid->count[axis] > grid->group[axis])
            return grid->size[self->axis];
    return cpr_sample_errors_least_window(self);
}

size_t cpr_open_sample_bytes(size_t rank)
{
    return (cpr_quadratic_terms(rank) + cpr_triangle(rank)) * sizeof(double);
}

void cpr_sample_errors_carve(cpr_sample_errors *self, cpr_arena *arena, size_t window)
{
    self->window = window;
    size_t n_samples = self->grid->size[self->axis];
    bool is_reused = window == cpr_sample_errors_full_window(self) && window < n_samples;
    self->consumer.n_bands = is_reused ? cpr_ceil_div(n_samples, window) : 0;
    self->spare = cpr_carve(arena, 1, cpr_open_sample_bytes(self->model->rank));
    self->open = cpr_carve(arena, window, cpr_open_sample_bytes(self->model->rank));
    cpr_pivot_solver_carve(&self->solver, arena, self->model->rank, share_of_a_sample(self));
}

cpr_quadratic cpr_sample_error(const cpr_sample_errors *self, size_t sample)
{
    size_t rank = self->model->rank;
    return quadratic_at(rank,
                        cpr_at(self->open, sample % self->window, cpr_open_sample_bytes(rank)));
}
