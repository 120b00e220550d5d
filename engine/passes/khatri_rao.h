/* The block of a Khatri-Rao product that meets one box. Component r of it is the Kronecker product,
 * over the block's axes, of the box's stretch of each factor's r-th vector, last axis fastest. */
#pragma once

#include "engine/model/factors.h"
#include "io/source/grid.h"

/* Which block a buffer holds, so that the next box can use it again. Start it as zeros. */
typedef struct cpr_khatri_rao_tag {
    const void *owner;
    cpr_precision precision;
    uint32_t start[CPR_ORDER_LIMIT];
} cpr_khatri_rao_tag;

typedef struct cpr_khatri_rao_block {
    const cpr_layout *layout;
    const cpr_factors *model;
    unsigned axes; /* a bit for each axis in the product */
    bool weighted;
} cpr_khatri_rao_block;

/* The product of the extents of the axes in `axes`. */
size_t cpr_masked_product(int order, const size_t *extent, unsigned axes);

static inline unsigned cpr_axis_range(int first, int end)
{
    return (1U << end) - (1U << first);
}

/* `scale` times the Kronecker product of the vectors of `axes`: one column of a Khatri-Rao product.
 * It lies in `work`, which holds twice its length. */
const double *cpr_kronecker(int order, const size_t *extent, unsigned axes,
                            const double *const *vectors, double scale, double *work);

/* Fills `out` (rank x the box's entries over the block's axes), unless the tag says that it is
 * there already. `work` holds twice one row of that, in doubles. */
void cpr_khatri_rao_build(const cpr_khatri_rao_block *block, const cpr_box *box,
                          cpr_precision precision, cpr_khatri_rao_tag *tag, void *out,
                          double *work);

/* Contracts the `axes` of a dense array with one vector each, and returns the result, which lies in
 * `work` (twice the array's size) unless there was nothing to do. */
const double *cpr_contract_axes(int order, const size_t *extent, unsigned axes,
                                const double *const *vectors, const double *values, double *work);
