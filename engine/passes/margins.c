#include "engine/passes/margins.h"

#include <string.h>

#include "kernels/kernels.h"

/* Sums a dense array over axes [first, end) onto each of those axes in turn. Returns the end of
 * what it wrote. */
static double *sum_to_axes(const cpr_box *box, int first, int end, const double *sums, double *out)
{
    for (int axis = first; axis < end; out += box->extent[axis++]) {
        size_t outer = cpr_product(box->extent, first, axis), size = box->extent[axis];
        size_t inner = cpr_product(box->extent, axis + 1, end);

        memset(out, 0, size * sizeof *out);
        for (size_t o = 0; o < outer; o++)
            for (size_t i = 0; i < size; i++)
                for (size_t k = 0; k < inner; k++)
                    out[i] += sums[(o * size + i) * inner + k];
    }
    return out;
}

/* The box is read once, as a nearly square matrix. The margins then follow from the sums of its
 * rows and columns, which are few. */
double cpr_box_squared_norm(const cpr_tile *tile, const void *real, void *scratch, double *margins)
{
    double *sums = scratch;
    const cpr_box *box = &tile->box;
    int split = cpr_square_split(box->order, box->extent);
    size_t rows = cpr_product(box->extent, 0, split), columns = box->entries / rows;

    /* A complex entry counts as two real columns. */
    cpr_real(tile->precision)
        ->squared_norms(real, rows, columns << (tile->dtype == CPR_C64), sums, sums + rows);
    if (margins)
        sum_to_axes(box, split, box->order, sums + rows, sum_to_axes(box, 0, split, sums, margins));

    double squared_norm = 0;
    for (size_t i = 0; i < rows; i++)
        squared_norm += sums[i];
    return squared_norm;
}

size_t cpr_margin_count(int order, const size_t *extent)
{
    size_t count = 0;
    for (int axis = 0; axis < order; axis++)
        count += extent[axis];
    return count;
}

/* A sum for each row and column, twice over to allow for complex values. */
size_t cpr_margin_scratch_bytes(const cpr_grid *grid)
{
    int split = cpr_square_split(grid->order, grid->chunk);
    return cpr_round_up(
        2 * (cpr_product(grid->chunk, 0, split) + cpr_product(grid->chunk, split, grid->order)) *
            sizeof(double),
        64);
}

void cpr_add_margins(const cpr_layout *layout, const cpr_box *box, const double *margins,
                     double *const *by_mode)
{
    for (int axis = 0; axis < box->order; margins += box->extent[axis++]) {
        double *sums = by_mode[layout->mode[axis]];
        if (sums)
            cpr_real(CPR_DOUBLE)
                ->add_to_double(margins, sums + box->start[axis], box->extent[axis]);
    }
}
