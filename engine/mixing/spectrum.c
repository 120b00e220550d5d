#include "engine/mixing/spectrum.h"

#include "kernels/kernels.h"

void cpr_spectrum_update(cpr_spectrum *self, int mode)
{
    const cpr_factors *model = self->model;
    for (size_t i = 0; i < model->rank * model->size[mode]; i++)
        self->factor[mode][i] = (float)model->factor[mode][i];
    cpr_basis_mix_fibers(self->basis, mode, false, CPR_C64, model->rank, self->factor[mode]);
}

void cpr_spectrum_update_all(cpr_spectrum *self)
{
    for (int mode = 0; mode < self->model->order; mode++)
        cpr_spectrum_update(self, mode);
}

/* One column of the Khatri-Rao product over axes [first, end), built in place from the back. */
static void khatri_rao_column(const cpr_spectrum *self, const cpr_box *box, int first, int end,
                              size_t r, double weight, double complex *out)
{
    size_t length = 1;
    out[0] = weight;

    for (int axis = first; axis < end; length *= box->extent[axis++]) {
        int mode = self->source->layout.mode[axis];
        const float complex *piece =
            self->factor[mode] + r * self->model->size[mode] + box->start[axis];
        for (size_t i = length; i-- > 0;) {
            double complex head = out[i];
            for (size_t j = 0; j < box->extent[axis]; j++)
                out[i * box->extent[axis] + j] = head * piece[j];
        }
    }
}

/* Over a box, seen as a matrix, the model is L R. A term l r is Re(l) r + Im(l) (i r), so with real
 * and imaginary parts interleaved it is a real product of twice the rank, and the real kernel
 * serves. */
static bool measure(const cpr_consumer *consumer, cpr_tile *tile, void *scratch, void *partial)
{
    const cpr_spectrum *self = (const cpr_spectrum *)consumer;
    const cpr_box *box = &tile->box;
    const cpr_grid *grid = &self->source->grid;
    int split = cpr_square_split(grid->order, grid->chunk);
    size_t rank = self->model->rank, rows = cpr_product(box->extent, 0, split);
    size_t columns = box->entries / rows;

    double complex *left = scratch, *right = left + rank * rows;
    double *values = (double *)(right + 2 * rank * columns);

    for (size_t r = 0; r < rank; r++) {
        double complex *column = right + 2 * r * columns;
        khatri_rao_column(self, box, split, box->order, r, 1, column);
        for (size_t j = 0; j < columns; j++)
            column[columns + j] = I * column[j];

        /* `values` is free until the box is converted, so it holds L's column on the way. */
        khatri_rao_column(self, box, 0, split, r, cpr_spectrum_weight(self, r), (void *)values);
        for (size_t i = 0; i < rows; i++)
            left[i * rank + r] = ((double complex *)values)[i];
    }

    const cpr_real_kernels *kernels = cpr_real(CPR_DOUBLE);
    kernels->convert(CPR_F32, tile->values, values, 2 * box->entries);
    *(double *)partial =
        kernels->residual(rows, 2 * columns, 2 * rank, (cpr_strided){left, 2 * rank, 1}, right,
                          2 * columns, values, NULL);
    return true;
}

static bool add_up(cpr_consumer *consumer, size_t id, const cpr_box *box, void *partial)
{
    (void)id, (void)box;
    ((cpr_spectrum *)consumer)->residual_squared_norm += *(const double *)partial;
    return true;
}

static void list_sums(cpr_consumer *consumer, cpr_sum_list *list)
{
    cpr_list_doubles(list, &((cpr_spectrum *)consumer)->residual_squared_norm, 1);
}

void cpr_spectrum_carve(cpr_spectrum *self, cpr_arena *arena, const cpr_basis *basis,
                        const cpr_source *source, const cpr_factors *model)
{
    const cpr_grid *grid = &source->grid;
    size_t rows = cpr_product(grid->chunk, 0, cpr_square_split(grid->order, grid->chunk));
    size_t complexes = model->rank * (rows + 2 * (grid->box_entries / rows)) + grid->box_entries;

    *self = (cpr_spectrum){.basis = basis, .source = source, .model = model};
    self->consumer = (cpr_consumer){.compute = measure,
                                    .commit = add_up,
                                    .list_sums = list_sums,
                                    .scratch_bytes = complexes * sizeof(double complex),
                                    .partial_bytes = sizeof(double)};

    for (int mode = 0; mode < model->order; mode++)
        self->factor[mode] =
            cpr_carve(arena, model->rank * model->size[mode], sizeof(float complex));
}
