/* The consumer behind exact solves and exact fits.
 *
 * For each component it contracts the tensor with that component's vectors along every axis but the
 * kept ones. With one axis kept that is the MTTKRP; with more it is a node of a dimension tree. It
 * can do so for the residual X - M instead, whose norm it then measures entry by entry. Khatri-Rao
 * products are formed for one box at a time.
 *
 *     sums[r, kept indices] = sum over the other indices of X[i] * product of A_m[i_m, r],
 *
 * where m runs over the axes that are not kept. The model's weights enter only the residual. */
#pragma once

#include "engine/passes/khatri_rao.h"
#include "io/sweep/sweep.h"

/* What is contracted. A missing entry is 0 in all but the first, which must have none. */
typedef enum cpr_operand {
    CPR_OF_VALUES,
    CPR_OF_RESIDUAL,
    CPR_OF_OBSERVED_VALUES,
    CPR_OF_OBSERVED_ONES
} cpr_operand;

typedef struct cpr_mttkrp {
    cpr_consumer consumer;
    const cpr_layout *layout;
    const cpr_grid *grid;
    const cpr_factors *model; /* must not change during the pass */
    unsigned kept;            /* a bit for each axis; 0 for the residual's norm alone */
    cpr_operand operand;

    /* Set by the caller, and zeroed: rank x the kept axes' entries. A caller that gives the
     * consumer bands, those of axis 0, gets one band's at a time, and uses them up in its `close`.
     */
    double *sums;
    double residual_squared_norm;
    double *slice_residuals[CPR_ORDER_LIMIT]; /* optional, by mode: the same for each slice */
    int first, end;                           /* the axes that the matrix product contracts */
    cpr_khatri_rao_block product, left, right;
} cpr_mttkrp;

void cpr_mttkrp_init(cpr_mttkrp *self, const cpr_source *source, const cpr_factors *model,
                     unsigned kept, cpr_operand operand);
/* The consumer's own `list_sums`, for a caller that adds to it. */
void cpr_mttkrp_list_sums(cpr_consumer *consumer, cpr_sum_list *list);

/* Points `slice_residuals` into an array that has each mode's slices in turn. */
void cpr_mttkrp_set_slices(cpr_mttkrp *self, double *squares);

/* The work for each box and component beside the matrix product, for comparing plans. */
size_t cpr_mttkrp_overhead(const cpr_grid *grid, unsigned kept);

/* The precision that measures this model's residual to 1e-6 of the tensor's norm. `expected` is
 * the relative residual if it is roughly known, or 0. `work` is as for cpr_factors_inner(). */
cpr_precision cpr_residual_precision(const cpr_factors *model, double expected, double *work);
