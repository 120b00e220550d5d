#include "engine/passes/arm_basis.h"

#include <assert.h>
#include <string.h>

#include "kernels/linalg.h"
#include "kernels/random.h"

/* One round serves, since the arm is already compressed in the other modes. A task's rows outweigh
 * handing it out. W is widened to double a block at a time, so that it is never held twice. */
enum { ROUNDS = 1, TASK_ROWS = 96, BLOCK_ROWS = 1024 };
/* A direction whose squared singular value is below this share of the largest is rounding. */
static const double LEAST_SHARE = 1e-13;

void cpr_arm_basis_carve(cpr_arm_basis *self, cpr_arena *arena, const cpr_layout *arm, int mode,
                         size_t width)
{
    cpr_unfolding shape = cpr_unfold(arm, mode);
    size_t columns = shape.outer * shape.inner, bytes = cpr_dtype_bytes(arm->dtype);

    self->long_side = cpr_carve(arena, cpr_times(shape.size, width), bytes);
    self->short_side = cpr_carve(arena, cpr_times(columns, width), bytes);
    self->product = cpr_carve(arena, cpr_times(columns, width), bytes);
    self->rows =
        cpr_carve(arena, cpr_times(cpr_max(2 * columns, BLOCK_ROWS), width), sizeof(double));
    self->gram = cpr_carve(arena, width * width, sizeof(double));
    self->rotation = cpr_carve(arena, width * width, sizeof(double));
    self->work = cpr_carve(arena, cpr_linalg_work(width), sizeof(double));
}

typedef struct {
    const cpr_arm_basis *self;
    const cpr_dense *arm;
    cpr_unfolding shape;
    size_t width;
} arm_job;

/* Some rows of W = Y Z. The products run along the longer of the axes before and after the mode. */
static void multiply_rows(void *user, size_t task, int member)
{
    (void)member;
    const arm_job *job = user;
    cpr_precision precision = cpr_dtype_precision(job->arm->layout.dtype);
    size_t outer = job->shape.outer, size = job->shape.size, inner = job->shape.inner;
    size_t bytes = cpr_precision_bytes(precision), width = job->width, first = task * TASK_ROWS;
    bool along_inner = inner >= outer;

    for (size_t n = 0; n < (along_inner ? outer : inner); n++) {
        size_t at = first * inner + (along_inner ? n * size * inner : n);
        cpr_strided rows = {cpr_at(job->arm->values, at, bytes), inner,
                            along_inner ? 1 : size * inner};
        cpr_real(precision)->gemm_nn(
            cpr_min(TASK_ROWS, size - first), width, along_inner ? inner : outer, rows,
            cpr_at(job->self->short_side, n * width * (along_inner ? inner : 1), bytes),
            width * (along_inner ? 1 : inner), cpr_at(job->self->long_side, first * width, bytes),
            width, n > 0);
    }
}

/* Z = an orthonormal basis of the product's columns. */
static void orthonormalize_short_side(const arm_job *job)
{
    const cpr_arm_basis *self = job->self;
    cpr_dtype dtype = job->arm->layout.dtype;
    size_t inner = job->shape.inner, columns = job->shape.outer * inner, width = job->width;

    /* The product is outer x width x inner. Make each of its columns one row, in double. */
    for (size_t o = 0; o < job->shape.outer; o++)
        for (size_t w = 0; w < width; w++)
            cpr_real(CPR_DOUBLE)
                ->convert(dtype,
                          cpr_at(self->product, (o * width + w) * inner, cpr_dtype_bytes(dtype)),
                          self->rows + w * columns + o * inner, inner);

    double *turned = self->rows + width * columns;
    cpr_orthonormalize_rows(width, columns, self->rows, self->work);
    cpr_kernels_get()->transpose(sizeof(double), self->rows, columns, turned, width, width,
                                 columns);
    cpr_real(cpr_dtype_precision(dtype))
        ->convert(CPR_F64, turned, self->short_side, width * columns);
}

/* Widens a block of W's rows into `rows`, and returns how many there are. */
static size_t load_block(const arm_job *job, size_t first)
{
    cpr_dtype dtype = job->arm->layout.dtype;
    size_t count = cpr_min(BLOCK_ROWS, job->shape.size - first);
    cpr_real(CPR_DOUBLE)
        ->convert(dtype, cpr_at(job->self->long_side, first * job->width, cpr_dtype_bytes(dtype)),
                  job->self->rows, count * job->width);
    return count;
}

/* W's left singular vectors, from the eigenvectors of W' W. */
static void take_singular_vectors(const arm_job *job, double *values, double *vectors)
{
    const cpr_arm_basis *self = job->self;
    size_t size = job->shape.size, width = job->width;

    for (size_t first = 0; first < size; first += BLOCK_ROWS)
        cpr_gemm_nn(CPR_DOUBLE, width, width, load_block(job, first),
                    (cpr_strided){self->rows, 1, width}, self->rows, width, self->gram, width,
                    first > 0);

    /* With W' W = V S^2 V', the vectors are W V / S. */
    memset(values, 0, width * sizeof *values);
    cpr_leading_eigenvectors(width, self->gram, width, values, self->rotation, self->work);
    for (size_t w = 0; w < width; w++)
        for (size_t i = 0; i < width; i++)
            self->rotation[w * width + i] *=
                values[w] > LEAST_SHARE * values[0] ? 1 / sqrt(values[w]) : 0;

    for (size_t first = 0; first < size; first += BLOCK_ROWS)
        cpr_gemm_nt(CPR_DOUBLE, width, load_block(job, first), width, self->rotation, width,
                    self->rows, width, vectors + first, size);
}

bool cpr_arm_basis_find(cpr_arm_basis *self, cpr_context *context, cpr_team *team,
                        const cpr_dense *arm, int mode, uint64_t seed, cpr_bases *bases)
{
    arm_job job = {self, arm, cpr_unfold(&arm->layout, mode), bases->width[mode]};
    size_t n_values = job.shape.outer * job.shape.inner * job.width;
    size_t n_tasks = cpr_ceil_div(job.shape.size, TASK_ROWS);
    assert(job.width * job.width <= n_values);

    /* Small values, since Y' Y Z has the data's scale twice over. */
    uint64_t key = cpr_key(seed, CPR_DRAW_SUBSPACE, 0, mode);
    for (size_t i = 0; i < n_values; i++)
        self->rows[i] = (cpr_random_unit(key, i) - 0.5) / (double)n_values;
    cpr_real(cpr_dtype_precision(arm->layout.dtype))
        ->convert(CPR_F64, self->rows, self->short_side, n_values);

    for (uint64_t round = 0;; round++) {
        cpr_team_run(team, n_tasks, multiply_rows, &job);
        if (!cpr_report_step(
                context, (cpr_step){"finding the leading vectors", "iterations", round, 0, NAN}))
            return false;
        if (round == ROUNDS)
            break;
        cpr_dense_multiply(team, arm, mode, job.width, self->long_side, self->product);
        orthonormalize_short_side(&job);
    }

    take_singular_vectors(&job, bases->shares[mode], bases->vectors[mode]);
    return true;
}
