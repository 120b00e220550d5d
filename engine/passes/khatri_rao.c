#include "engine/passes/khatri_rao.h"

#include "kernels/kernels.h"

size_t cpr_masked_product(int order, const size_t *extent, unsigned axes)
{
    size_t product = 1;
    for (int axis = 0; axis < order; axis++)
        if (axes >> axis & 1)
            product = cpr_times(product, extent[axis]);
    return product;
}

/* Marks the buffer as holding this box's block, and returns whether it did already. */
static bool retag(const cpr_khatri_rao_block *block, const cpr_box *box, cpr_precision precision,
                  cpr_khatri_rao_tag *tag)
{
    bool same = tag->owner == block && tag->precision == precision;
    tag->owner = block;
    tag->precision = precision;

    for (int axis = 0; axis < box->order; axis++) {
        same &= !(block->axes >> axis & 1) || tag->start[axis] == box->start[axis];
        tag->start[axis] = (uint32_t)box->start[axis];
    }
    return same;
}

const double *cpr_kronecker(int order, const size_t *extent, unsigned axes,
                            const double *const *vectors, double scale, double *work)
{
    double *row = work, *next = work + cpr_masked_product(order, extent, axes);
    size_t length = 1;
    row[0] = scale;

    /* Each product goes into the other half of `work`. */
    for (int axis = 0; axis < order; axis++) {
        if (!(axes >> axis & 1))
            continue;

        cpr_real(CPR_DOUBLE)->outer(row, length, vectors[axis], extent[axis], next);
        length *= extent[axis];
        double *built = next;
        next = row;
        row = built;
    }
    return row;
}

void cpr_khatri_rao_build(const cpr_khatri_rao_block *block, const cpr_box *box,
                          cpr_precision precision, cpr_khatri_rao_tag *tag, void *out, double *work)
{
    if (retag(block, box, precision, tag))
        return;

    const cpr_factors *model = block->model;
    size_t width = cpr_masked_product(box->order, box->extent, block->axes);
    for (size_t r = 0; r < model->rank; r++) {
        const double *vectors[CPR_ORDER_LIMIT];
        for (int axis = 0; axis < box->order; axis++) {
            int mode = block->layout->mode[axis];
            vectors[axis] = model->factor[mode] + r * model->size[mode] + box->start[axis];
        }

        const double *row = cpr_kronecker(box->order, box->extent, block->axes, vectors,
                                          block->weighted ? model->weights[r] : 1, work);
        cpr_real(precision)->convert(CPR_F64, row,
                                     cpr_at(out, r * width, cpr_precision_bytes(precision)), width);
    }
}

const double *cpr_contract_axes(int order, const size_t *extent, unsigned axes,
                                const double *const *vectors, const double *values, double *work)
{
    const cpr_real_kernels *kernels = cpr_real(CPR_DOUBLE);
    size_t half = cpr_product(extent, 0, order), outer = 1;
    double *out = work;

    for (int axis = 0; axis < order; axis++) {
        size_t size = extent[axis], inner = cpr_product(extent, axis + 1, order);
        if (!(axes >> axis & 1)) {
            outer *= size;
            continue;
        }

        /* Multiply the middle axis of outer x size x inner by the vector. */
        if (inner == 1)
            kernels->gemm_nt(1, outer, size, vectors[axis], size, values, size, out, outer);
        for (size_t o = 0; inner > 1 && o < outer; o++)
            kernels->gemm_nn(1, inner, size, (cpr_strided){vectors[axis], 0, 1},
                             values + o * size * inner, inner, out + o * inner, inner, false);

        values = out;
        out = out == work ? work + half : work;
    }
    return values;
}
