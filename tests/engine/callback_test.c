#include <criterion/criterion.h>
#include <string.h>

#include "engine/cprand.h"

static const int64_t SHAPE[3] = {70, 61, 83}, BLOCK[3] = {16, 20, 32};

typedef struct {
    bool is_fortran, has_blocks;
    int64_t failing_index; /* of mode 0, or -1 */
} recipe;

static double entry(int64_t i, int64_t j, int64_t k)
{
    return (double)((i + 1) * (j + 2) * (k + 3));
}

static bool read_box(const int64_t *start, const int64_t *extent, void *values, void *user)
{
    const recipe *self = user;
    for (int mode = 0; self->has_blocks && mode < 3; mode++) {
        int64_t end = start[mode] + extent[mode];
        if (start[mode] % BLOCK[mode] != 0 || (end % BLOCK[mode] != 0 && end != SHAPE[mode]))
            return false;
    }
    for (int64_t i = 0; i < extent[0]; i++)
        for (int64_t j = 0; j < extent[1]; j++)
            for (int64_t k = 0; k < extent[2]; k++)
                ((double *)values)[self->is_fortran ? (k * extent[1] + j) * extent[0] + i
                                                    : (i * extent[1] + j) * extent[2] + k] =
                    entry(start[0] + i, start[1] + j, start[2] + k);
    return self->failing_index < start[0] || self->failing_index >= start[0] + extent[0];
}

/* Reads the fiber (:, 7, 80). */
static cpr_status read_fiber(cpr_session *session, recipe *how, double *fiber)
{
    cpr_input layout = CPR_INIT(cpr_input);
    layout.order = 3;
    memcpy(layout.shape, SHAPE, sizeof SHAPE);
    layout.dtype = "f64";
    layout.fortran_order = how->is_fortran;
    cpr_callback callback = {.size = sizeof callback, .read = read_box, .user = how};
    callback.is_parallel = !how->has_blocks;
    memcpy(callback.block_shape, BLOCK, how->has_blocks * sizeof BLOCK);
    cpr_tensor *tensor = NULL;
    cr_assert(cpr_tensor_from_callback(session, &layout, &callback, &tensor) == CPR_OK);
    cpr_status status = cpr_tensor_read_fibers(tensor, 0, (int64_t[]){0, 7, 80}, 1, fiber);
    cpr_tensor_close(tensor);
    return status;
}

Test(callback, serves_either_order_in_whole_blocks)
{
    cpr_session *session = NULL;
    cr_assert(cpr_session_open(NULL, &session) == CPR_OK);
    for (int variant = 0; variant < 4; variant++) {
        double fiber[70];
        cr_assert(read_fiber(session, &(recipe){variant & 1, variant & 2, -1}, fiber) == CPR_OK);
        for (int64_t i = 0; i < SHAPE[0]; i++)
            cr_assert(fiber[i] == entry(i, 7, 80));
    }
    cpr_session_close(session);
}

Test(callback, a_failed_read_names_its_entries)
{
    cpr_session *session = NULL;
    cr_assert(cpr_session_open(NULL, &session) == CPR_OK);
    double fiber[70];
    cr_assert(read_fiber(session, &(recipe){.failing_index = 69}, fiber) == CPR_EIO);
    cr_assert(strstr(cpr_session_error(session), ":70, 0:61, 0:83]") != NULL);
    cpr_session_close(session);
}
