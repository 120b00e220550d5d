/* Fiber reads, round trips and contractions against plain loops, over random shapes, types, layouts
 * and chunk shapes. */
#include <criterion/criterion.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "engine/model/model.h"
#include "engine/passes/mttkrp.h"
#include "tests/engine/random_tensor.h"
#include "tests/support.h"

enum { CASES = 66 };

typedef void check(cpr_session *session, const test_tensor *expected, cpr_tensor *tensor,
                   uint64_t seed);

static void for_random_tensors(check *test)
{
    for (uint64_t seed = 0; seed < CASES; seed++) {
        test_tensor expected = test_tensor_make(seed);
        cpr_session *session =
            test_forcing_session(1 + (int)(seed % 3), seed % 2 ? CPR_IO_MMAP : CPR_IO_AUTO);
        cpr_tensor *tensor = test_tensor_open(session, &expected, seed % 7 != 0);
        test(session, &expected, tensor, seed);
        cpr_tensor_close(tensor);
        cpr_session_close(session);
        test_tensor_free(&expected);
    }
}

static size_t offset_of(const test_tensor *tensor, const int64_t *index)
{
    int64_t offset = 0;
    for (int mode = 0; mode < tensor->input.order; mode++)
        offset = offset * tensor->input.shape[mode] + index[mode];
    return (size_t)offset;
}

static void check_fibers(cpr_session *session, const test_tensor *expected, cpr_tensor *tensor,
                         uint64_t seed)
{
    enum { COUNT = 20, LONGEST = 70 };
    int order = expected->input.order;
    for (int mode = 0; mode < order; mode++) {
        int64_t indices[COUNT * TEST_ORDER_LIMIT], length = expected->input.shape[mode];
        double values[COUNT * LONGEST];
        for (int64_t j = 0; j < COUNT; j++)
            test_tensor_index(expected, cpr_random_below(seed, (uint64_t)j, expected->entries),
                              indices + j * order);
        cr_assert(cpr_tensor_read_fibers(tensor, mode, indices, COUNT, values) == CPR_OK, "%s",
                  cpr_session_error(session));
        bool same = true;
        for (int64_t j = 0; j < COUNT; j++)
            for (int64_t *index = indices + j * order, i = 0; i < length; i++) {
                index[mode] = i;
                same &= values[j * length + i] == expected->values[offset_of(expected, index)];
            }
        cr_assert(same, "seed %d, mode %d", (int)seed, mode);
    }
}

Test(property, fibers)
{
    for_random_tensors(check_fibers);
}

static void check_export(cpr_session *session, const test_tensor *expected, cpr_tensor *tensor,
                         uint64_t seed)
{
    size_t bytes = expected->entries * expected->element_bytes;
    cr_assert(cpr_export(tensor, test_path("back.raw"), NULL) == CPR_OK, "%s",
              cpr_session_error(session));
    unsigned char *found = malloc(bytes + 1);
    FILE *file = fopen(test_path("back.raw"), "rb");
    cr_assert(found && file && fread(found, 1, bytes + 1, file) == bytes && fclose(file) == 0);
    cr_assert(memcmp(found, expected->raw, bytes) == 0, "seed %d", (int)seed);
    free(found);
}

Test(property, import_then_export)
{
    for_random_tensors(check_export);
}

static double term_at(const cpr_factors *model, size_t r, const int64_t *index,
                      unsigned skipped_modes)
{
    double term = 1;
    for (int mode = 0; mode < model->order; mode++)
        if (!(skipped_modes >> mode & 1))
            term *= model->factor[mode][r * model->size[mode] + (size_t)index[mode]];
    return term;
}

static cpr_model *random_model(cpr_session *session, const cpr_layout *layout, uint64_t seed)
{
    size_t shape[CPR_ORDER_LIMIT];
    cpr_layout_by_mode(layout, layout->size, shape);
    cpr_model *model = cpr_model_new(session, layout->order, shape, 1 + seed % 9);
    cpr_factors_randomize(&model->factors, seed, 0);
    for (size_t r = 0; r < model->factors.rank; r++)
        model->factors.weights[r] = 100 + (double)r;
    return model;
}

/* Takes the right sums away from `sums`, and returns the right squared residual. */
static double subtract_by_loops(const test_tensor *expected, const cpr_mttkrp *self, size_t n_kept)
{
    const cpr_layout *layout = self->layout;
    const cpr_factors *model = self->model;
    double squared_norm = 0;
    for (size_t i = 0; i < expected->entries; i++) {
        int64_t index[CPR_MAX_ORDER];
        test_tensor_index(expected, i, index);
        double value = expected->values[i];
        for (size_t r = 0; self->operand == CPR_OF_RESIDUAL && r < model->rank; r++)
            value -= model->weights[r] * term_at(model, r, index, 0);
        squared_norm += self->operand == CPR_OF_RESIDUAL ? value * value : 0;
        size_t at = 0;
        unsigned kept_modes = 0;
        for (int axis = 0; axis < layout->order; axis++)
            if (self->kept >> axis & 1) {
                at = at * layout->size[axis] + (size_t)index[layout->mode[axis]];
                kept_modes |= 1U << layout->mode[axis];
            }
        for (size_t r = 0; r < model->rank; r++)
            self->sums[r * n_kept + at] -= value * term_at(model, r, index, kept_modes);
    }
    return squared_norm;
}

static void check_contractions(cpr_session *session, const test_tensor *expected,
                               cpr_tensor *tensor, uint64_t seed)
{
    const cpr_layout *layout = &tensor->source->layout;
    cpr_model *model = random_model(session, layout, seed);
    /* Each MTTKRP, and then one node of a tree. */
    for (int axis = 0; axis <= layout->order; axis++) {
        unsigned kept = axis < layout->order
                            ? 1U << axis
                            : 1 + (unsigned)cpr_random_below(seed, 1, (1U << layout->order) - 2);
        size_t n_kept = cpr_masked_product(layout->order, layout->size, kept),
               count = model->factors.rank * n_kept;
        cpr_mttkrp mttkrp;
        cpr_mttkrp_init(&mttkrp, tensor->source, &model->factors, kept,
                        (cpr_operand)((seed + (uint64_t)axis) % 3));
        mttkrp.sums = calloc(count + 1, sizeof(double));
        cpr_pass pass = {.consumers = {&mttkrp.consumer},
                         .precision = (cpr_precision)(seed / 2 % 2)};
        cr_assert(mttkrp.sums && cpr_sweep_once(tensor->source, &pass));
        double squared_norm = subtract_by_loops(expected, &mttkrp, n_kept), worst = 0;
        double tolerance = pass.precision == CPR_SINGLE ? 1e-6 : 1e-13;
        for (size_t i = 0; i < count; i++)
            worst = test_worse(worst, fabs(mttkrp.sums[i]));
        cr_assert(worst <= 1e4 * tolerance, "seed %d, axes %u: off by %g", (int)seed, kept, worst);
        cr_assert(fabs(mttkrp.residual_squared_norm - squared_norm) <=
                  10 * tolerance * squared_norm);
        free(mttkrp.sums);
    }
    cpr_model_close(model);
}

Test(property, mttkrp)
{
    for_random_tensors(check_contractions);
}

/* The sketch's own rows, found by projecting an identity matrix: row j is at rows[i * k + j]. */
static double *sketch_matrix(const cpr_sketch *sketch, int mode)
{
    size_t size = sketch->folds[mode].size;
    double *identity = calloc(size * size, sizeof(double)),
           *rows = calloc(size * size, sizeof(double));
    cr_assert(identity && rows);
    for (size_t i = 0; i < size; i++)
        identity[i * size + i] = 1;
    cpr_sketch_project(sketch, mode, size, identity, rows);
    free(identity);
    return rows;
}

static double sketch_error(const test_tensor *expected, const cpr_sketch *sketch,
                           double *const *matrices, int mode, size_t j)
{
    const cpr_fibers *fibers = &sketch->fibers[mode];
    double *fiber = (double *)fibers->values + j * fibers->length, worst = 0;
    for (size_t i = 0; i < expected->entries; i++) {
        int64_t index[CPR_MAX_ORDER] = {0};
        test_tensor_index(expected, i, index);
        double value = expected->values[i];
        for (int other = 0; other < fibers->order; other++)
            if (other != mode)
                value *= matrices[other][(size_t)index[other] * fibers->shape[other] +
                                         fibers->index[other][j]];
        fiber[index[mode]] -= value;
    }
    for (size_t i = 0; i < fibers->length; i++)
        worst = test_worse(worst, fabs(fiber[i]));
    return worst;
}

static void check_sketch(cpr_session *session, const test_tensor *expected, cpr_tensor *tensor,
                         uint64_t seed)
{
    cpr_source *source = tensor->source;
    int order = source->layout.order;
    cpr_summary_plan plan = {.seed = seed, .n_entries = 1, .sketch_dtype = CPR_F64};
    for (int mode = 0; mode < order; mode++)
        plan.buckets[mode] =
            1 + cpr_random_below(seed, (uint64_t)mode,
                                 cpr_ceil_div((size_t)expected->input.shape[mode], 1 + seed % 3));
    cpr_summary summary;
    cpr_pass pass = {0};
    cpr_summary_init(&summary, source, &source->layout, &source->grid, &plan, &pass);
    summary.with_slices = true;
    pass.precision = (cpr_precision)(seed % 2);
    cr_assert(cpr_summary_open(&summary, &session->context, cpr_checkpoint_register) &&
              cpr_sweep_once(source, &pass) && cpr_summary_finish(&summary));
    double *matrices[TEST_ORDER_LIMIT] = {0};
    for (int mode = 0; mode < order; mode++)
        matrices[mode] = sketch_matrix(&summary.sketch, mode);
    for (int mode = 0; mode < order; mode++) {
        size_t j = cpr_random_below(seed, 9, summary.sketch.fibers[mode].count);
        cr_assert(sketch_error(expected, &summary.sketch, matrices, mode, j) < 1e-9,
                  "seed %d, mode %d", (int)seed, mode);
        double last_slice = 0;
        for (size_t i = 0; i < expected->entries; i++) {
            int64_t index[CPR_MAX_ORDER] = {0};
            test_tensor_index(expected, i, index);
            last_slice +=
                index[mode] + 1 == expected->input.shape[mode] ? pow(expected->values[i], 2) : 0;
        }
        cr_assert(summary.survey.slice_squared_norm[mode][expected->input.shape[mode] - 1] ==
                  last_slice);
    }
    for (int mode = 0; mode < order; mode++)
        free(matrices[mode]);
    cpr_summary_close(&summary);
}

Test(property, sketch_and_slice_energies)
{
    for_random_tensors(check_sketch);
}

Test(fibers, chunks_that_no_fiber_crosses_are_skipped)
{
    enum { SIDE = 32, CHUNK = 8 };
    static uint8_t values[SIDE * SIDE * SIDE];
    memset(values, 3, sizeof values);
    test_tensor cube = {.input = {.size = sizeof(cpr_input),
                                  .order = 3,
                                  .shape = {SIDE, SIDE, SIDE},
                                  .dtype = "u8"},
                        .chunk = {CHUNK, CHUNK, CHUNK},
                        .entries = 1};
    cube.input.path = test_path("cube.raw");
    FILE *file = fopen(cube.input.path, "wb");
    cr_assert(file && fwrite(values, sizeof values, 1, file) == 1 && fclose(file) == 0);
    cpr_session *session = test_forcing_session(2, CPR_IO_AUTO);
    cpr_tensor *store = test_tensor_open(session, &cube, true);
    double fibers[2 * SIDE];
    cr_assert(cpr_tensor_read_fibers(store, 0, (int64_t[]){0, 9, 9, 0, 10, 15}, 2, fibers) ==
              CPR_OK);
    cpr_cost cost = CPR_INIT(cpr_cost);
    cpr_session_cost(session, &cost);
    cr_assert(cost.bytes_read == (uint64_t)SIDE * CHUNK * CHUNK);
    cpr_tensor_close(store);
    cpr_session_close(session);
}
