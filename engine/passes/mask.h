/* Which entries of a tensor in memory are observed, and the Gram matrices that follow from that.
 *
 * Each index i of a mode has its own Gram matrix, the sum of z z' over the Khatri-Rao rows z of its
 * observed entries. Entry (r, s) of all those is the MTTKRP of the mask with the factors' products
 * A[:, r] * A[:, s]. Real masks repeat, as land does from month to month. So the mask is seen as a
 * matrix, whose equal rows are summed before the product with it, and whose equal columns share the
 * result. */
#pragma once

#include "engine/passes/dense.h"

/* The rows of that matrix, or its columns. */
typedef struct cpr_mask_side {
    int first, end; /* axes */
    size_t count, n_patterns;
    uint32_t *pattern; /* of each */
} cpr_mask_side;

typedef struct cpr_mask {
    cpr_layout layout;
    cpr_mask_side sides[2];
    double *observed; /* 1 or 0, for each pattern of the rows and each of the columns */

    cpr_team *team;
    size_t n_members; /* that there is scratch for */
    char *scratch;
    size_t scratch_bytes;
} cpr_mask;

/* `context` is as for cpr_threads_with(). */
void cpr_mask_carve(cpr_mask *mask, cpr_arena *arena, const cpr_layout *layout,
                    const cpr_context *context);
/* Takes the mask from the tensor's NaNs. */
void cpr_mask_take(cpr_mask *mask, cpr_team *team, const cpr_dense *tensor);

/* Sets `pairs` (pairs of components x the mode's size), in the order of cpr_pair_products(). */
void cpr_mask_grams(const cpr_mask *mask, const cpr_factors *model, int mode, double *pairs);
/* About how many multiplications that takes for each pair. */
double cpr_mask_work(const cpr_mask *mask);
