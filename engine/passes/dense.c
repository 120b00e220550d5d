#include "engine/passes/dense.h"

#include <assert.h>
#include <string.h>

#include "engine/passes/khatri_rao.h"
#include "kernels/ttm.h"

/* Enough components in a task that it is not bound by reading the tensor. */
enum { TASK_COMPONENTS = 24 };
/* Fibers in one task of an n-mode product: whole 16-lane vectors, enough to be worth a task. */
enum { TASK_FIBERS = 208 };
/* Multiplications below which waking another thread costs more than it saves. */
static const size_t LEAST_SHARED_WORK = 250000;

cpr_layout cpr_dense_layout(const cpr_layout *like, const size_t *shape, cpr_precision precision)
{
    cpr_layout layout = *like;
    layout.dtype = cpr_precision_dtype(precision);
    for (int axis = 0; axis < layout.order; axis++)
        layout.size[axis] = shape[layout.mode[axis]];
    return layout;
}

void cpr_dense_carve(cpr_dense *tensor, cpr_arena *arena, cpr_layout layout)
{
    tensor->layout = layout;
    tensor->values = cpr_carve(arena, cpr_layout_entries(&layout), cpr_dtype_bytes(layout.dtype));
}

cpr_unfolding cpr_unfold(const cpr_layout *layout, int mode)
{
    int axis = cpr_layout_axis(layout, mode);
    return (cpr_unfolding){cpr_product(layout->size, 0, axis), layout->size[axis],
                           cpr_product(layout->size, axis + 1, layout->order)};
}

typedef struct {
    const cpr_dense *tensor;
    cpr_unfolding shape;
    size_t width;
    const void *columns;
    void *out;
} ttm_job;

/* A piece of the outer indices if there are no inner ones, or else a piece of the inner ones. */
static void multiply_piece(void *user, size_t task, int member)
{
    (void)member;
    const ttm_job *self = user;
    cpr_precision precision = cpr_dtype_precision(self->tensor->layout.dtype);
    size_t size = self->shape.size, inner = self->shape.inner, width = self->width;
    size_t bytes = cpr_precision_bytes(precision), first = task * TASK_FIBERS;

    if (inner == 1) {
        cpr_ttm(precision, cpr_min(TASK_FIBERS, self->shape.outer - first), size, 1, width,
                cpr_at(self->tensor->values, first * size, bytes), self->columns,
                cpr_at(self->out, first * width, bytes), NULL);
        return;
    }

    size_t o = task / cpr_ceil_div(inner, TASK_FIBERS),
           start = task % cpr_ceil_div(inner, TASK_FIBERS) * TASK_FIBERS;
    cpr_real(precision)->gemm_nn(
        width, cpr_min(TASK_FIBERS, inner - start), size, (cpr_strided){self->columns, 1, width},
        cpr_at(self->tensor->values, o * size * inner + start, bytes), inner,
        cpr_at(self->out, o * width * inner + start, bytes), inner, false);
}

void cpr_dense_multiply(cpr_team *team, const cpr_dense *tensor, int mode, size_t width,
                        const void *columns, void *out)
{
    ttm_job job = {tensor, cpr_unfold(&tensor->layout, mode), width, columns, out};
    size_t outer = job.shape.outer, inner = job.shape.inner;

    cpr_team_run(team,
                 inner == 1 ? cpr_ceil_div(outer, TASK_FIBERS)
                            : outer * cpr_ceil_div(inner, TASK_FIBERS),
                 multiply_piece, &job);
}

int cpr_dense_split(const cpr_layout *layout)
{
    return (int)cpr_max((size_t)cpr_square_split(layout->order, layout->size), 1);
}

size_t cpr_dense_side(const cpr_layout *layout)
{
    int split = cpr_dense_split(layout);
    return cpr_max(cpr_product(layout->size, 0, split),
                   cpr_product(layout->size, split, layout->order));
}

/* An even number, since two cores are the least that is common. */
static size_t task_count(size_t rank)
{
    return cpr_min(cpr_round_up(cpr_ceil_div(rank, TASK_COMPONENTS), 2), rank);
}

void cpr_dense_mttkrp_carve(cpr_dense_mttkrp *self, cpr_arena *arena, size_t side, size_t rank)
{
    self->side = side;
    self->khatri_rao = cpr_carve(arena, cpr_times(rank, side), sizeof(double));
    self->product = cpr_carve(arena, cpr_times(rank, side), sizeof(float));
    self->node = cpr_carve(arena, cpr_times(rank, side), sizeof(double));
    self->work = cpr_carve(arena, cpr_times(2 * task_count(rank), side), sizeof(double));
}

typedef struct {
    const cpr_dense_mttkrp *self;
    const cpr_dense *tensor;
    size_t rank;
    const double *const *factors;
    int axis;
    /* A bit for each axis in the group of `axis`. These are the node's axes. */
    unsigned group;
    bool has_node;
    double *out;
} mttkrp_job;

static void vectors_of(const mttkrp_job *job, size_t r, const double **vectors)
{
    const cpr_layout *layout = &job->tensor->layout;
    for (int axis = 0; axis < layout->order; axis++)
        vectors[axis] = job->factors[layout->mode[axis]] + r * layout->size[axis];
}

/* For components [first, end): node = the tensor, as a matrix, times the Khatri-Rao product of the
 * other group. */
static void compute_node(const mttkrp_job *job, size_t first, size_t end, double *work)
{
    const cpr_dense_mttkrp *self = job->self;
    const cpr_layout *layout = &job->tensor->layout;
    cpr_precision precision = cpr_dtype_precision(layout->dtype);
    const cpr_real_kernels *kernels = cpr_real(precision);
    size_t bytes = cpr_precision_bytes(precision), count = end - first;
    size_t kept = cpr_masked_product(layout->order, layout->size, job->group);
    size_t depth = cpr_layout_entries(layout) / kept;

    void *khatri_rao = cpr_at(self->khatri_rao, first * depth, bytes);
    for (size_t r = first; r < end; r++) {
        const double *vectors[CPR_ORDER_LIMIT];
        vectors_of(job, r, vectors);
        kernels->convert(CPR_F64,
                         cpr_kronecker(layout->order, layout->size, ~job->group, vectors, 1, work),
                         cpr_at(self->khatri_rao, r * depth, bytes), depth);
    }

    double *node = self->node + first * kept;
    void *product = precision == CPR_DOUBLE ? node : cpr_at(self->product, first * kept, bytes);
    /* The node's axes index the matrix's rows if they include axis 0, and otherwise its columns. */
    if (job->group & 1)
        kernels->gemm_nt(count, kept, depth, khatri_rao, depth, job->tensor->values, depth, product,
                         kept);
    else
        kernels->gemm_nn(count, kept, depth, (cpr_strided){khatri_rao, depth, 1},
                         job->tensor->values, kept, product, kept, false);
    if (precision == CPR_SINGLE)
        cpr_real(CPR_DOUBLE)->convert(CPR_F32, product, node, count * kept);
}

static void compute_components(void *user, size_t task, int member)
{
    (void)member;
    const mttkrp_job *job = user;
    const cpr_layout *layout = &job->tensor->layout;
    size_t n_tasks = task_count(job->rank);
    size_t first = task * job->rank / n_tasks, end = (task + 1) * job->rank / n_tasks;
    double *work = job->self->work + 2 * task * job->self->side;

    if (!job->has_node)
        compute_node(job, first, end, work);

    /* Contract the node along the other axes of its group. */
    size_t extent[CPR_ORDER_LIMIT], size = layout->size[job->axis];
    for (int axis = 0; axis < layout->order; axis++)
        extent[axis] = job->group >> axis & 1 ? layout->size[axis] : 1;
    size_t kept = cpr_product(extent, 0, layout->order);
    for (size_t r = first; r < end; r++) {
        const double *vectors[CPR_ORDER_LIMIT];
        vectors_of(job, r, vectors);
        memcpy(job->out + r * size,
               cpr_contract_axes(layout->order, extent, job->group & ~(1U << job->axis), vectors,
                                 job->self->node + r * kept, work),
               size * sizeof(double));
    }
}

void cpr_dense_mttkrp_compute(cpr_dense_mttkrp *self, const cpr_dense *tensor, size_t rank,
                              const double *const *factors, int mode, double *out)
{
    const cpr_layout *layout = &tensor->layout;
    assert(cpr_dense_side(layout) <= self->side);
    int axis = cpr_layout_axis(layout, mode), split = cpr_dense_split(layout);
    unsigned group = axis < split ? cpr_axis_range(0, split) : cpr_axis_range(split, layout->order);

    mttkrp_job job = {self, tensor, rank, factors, axis, group, self->node_axes == group, out};
    size_t work = rank * (job.has_node ? self->side : cpr_layout_entries(layout));
    cpr_team_run(work >= LEAST_SHARED_WORK ? self->team : NULL, task_count(rank),
                 compute_components, &job);

    self->node_axes = group;
}
