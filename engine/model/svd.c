#include "engine/model/svd.h"

#include <assert.h>
#include <string.h>

#include "kernels/linalg.h"

typedef struct {
    int mode;
    size_t size, width;
    double *basis;       /* width x size */
    double *coordinates; /* rank x width */
    double *vectors;     /* singular ones, in rows `width` long */
} side;

typedef struct {
    side sides[2];
    double *small, *work;
} workspace;

bool cpr_is_matrix(int order, const size_t *shape)
{
    int n_real_modes = 0;
    for (int mode = 0; mode < order; mode++)
        n_real_modes += shape[mode] > 1;
    return n_real_modes <= 2;
}

/* The sides are the two longest modes. */
static void carve(workspace *space, cpr_arena *arena, const cpr_factors *model)
{
    size_t rank = model->rank;
    for (int i = 0; i < 2; i++) {
        side *self = &space->sides[i];
        self->size = 0;
        for (int mode = 0; mode < model->order; mode++)
            if (model->size[mode] > self->size && (i == 0 || mode != space->sides[0].mode))
                *self = (side){.mode = mode, .size = model->size[mode]};

        self->width = cpr_min(rank, self->size);
        self->basis = cpr_carve(arena, self->width * self->size, sizeof(double));
        self->coordinates = cpr_carve(arena, rank * self->width, sizeof(double));
        self->vectors = cpr_carve(arena, rank * self->width, sizeof(double));
    }
    space->small = cpr_carve(arena, rank * rank, sizeof(double));
    space->work = cpr_carve(arena, cpr_linalg_work(rank), sizeof(double));
}

size_t cpr_svd_bytes(const cpr_factors *model)
{
    bool is_matrix = cpr_is_matrix(model->order, model->size);
    return is_matrix ? CPR_BYTES_OF(arena, carve(&(workspace){0}, arena, model)) : 0;
}

/* Finds an orthonormal basis Q for one factor A, and the coordinates A'Q of its columns. */
static void find_coordinates(const side *self, const cpr_factors *model, double *work)
{
    const double *factor = model->factor[self->mode];
    memcpy(self->basis, factor, self->width * self->size * sizeof *factor);
    cpr_orthonormalize_rows(self->width, self->size, self->basis, work);
    cpr_gemm_nt(CPR_DOUBLE, model->rank, self->width, self->size, factor, self->size, self->basis,
                self->size, self->coordinates, self->width);
}

static bool decompose(const workspace *space, cpr_factors *model)
{
    const side *longer = &space->sides[0], *shorter = &space->sides[1];
    assert(longer->mode != shorter->mode && shorter->width <= longer->width);

    find_coordinates(longer, model, space->work);
    find_coordinates(shorter, model, space->work);

    /* Fold W into one side, and with it the modes of size 1, which hold only signs. */
    for (size_t r = 0; r < model->rank; r++) {
        double weight = model->weights[r];
        for (int mode = 0; mode < model->order; mode++)
            if (mode != longer->mode && mode != shorter->mode) {
                weight *= model->factor[mode][r];
                model->factor[mode][r] = 1;
            }
        for (size_t i = 0; i < shorter->width; i++)
            shorter->coordinates[r * shorter->width + i] *= weight;
    }

    /* C = U S V', with the shorter side as its rows. */
    size_t count = shorter->width;
    cpr_gemm_nn(CPR_DOUBLE, count, longer->width, model->rank,
                (cpr_strided){shorter->coordinates, 1, count}, longer->coordinates, longer->width,
                space->small, longer->width, false);
    memset(model->weights, 0, model->rank * sizeof(double));
    if (!cpr_singular_vectors(count, longer->width, space->small, model->weights, shorter->vectors,
                              longer->vectors, space->work))
        return false;

    /* The new factors are Q_1 U and Q_2 V. */
    for (const side *self = longer; self <= shorter; self++)
        cpr_gemm_nn(CPR_DOUBLE, count, self->size, self->width,
                    (cpr_strided){self->vectors, self->width, 1}, self->basis, self->size,
                    model->factor[self->mode], self->size, false);

    return true;
}

bool cpr_factors_to_svd(cpr_context *context, cpr_factors *model)
{
    workspace space = {0};
    cpr_arena arena = {0};
    bool ok = CPR_ALLOCATE(context, &arena, carve(&space, &arena, model)) &&
              (decompose(&space, model) ||
               cpr_fail(context, CPR_BAD_INPUT, "the SVD did not converge: try another --seed"));
    cpr_free(arena.base);
    return ok;
}
