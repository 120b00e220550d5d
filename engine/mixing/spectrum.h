/* A real model as a store mixed by the FFT sees it, and the consumer that measures its residual:
 * the sum of |X mixed - M mixed|^2 over the entries, where M mixed has the complex factors F D A
 * and the weights times 2^exponent. */
#pragma once

#include <math.h>

#include "engine/mixing/basis.h"

typedef struct cpr_spectrum {
    cpr_consumer consumer;
    const cpr_basis *basis;
    const cpr_source *source;
    const cpr_factors *model;               /* in the original basis */
    float complex *factor[CPR_ORDER_LIMIT]; /* laid out as the model's */
    double residual_squared_norm;
} cpr_spectrum;

void cpr_spectrum_carve(cpr_spectrum *self, cpr_arena *arena, const cpr_basis *basis,
                        const cpr_source *source, const cpr_factors *model);
/* Brings one mode up to date with the model. */
void cpr_spectrum_update(cpr_spectrum *self, int mode);
void cpr_spectrum_update_all(cpr_spectrum *self);

/* Component r at an index of every mode but `skipped` (-1 for none), without its weight. */
static inline double complex cpr_spectrum_term(const cpr_spectrum *self, size_t r,
                                               uint32_t *const *index, size_t j, int skipped)
{
    double complex term = 1;
    for (int mode = 0; mode < self->model->order; mode++)
        if (mode != skipped)
            term *= self->factor[mode][r * self->model->size[mode] + index[mode][j]];
    return term;
}

static inline double cpr_spectrum_weight(const cpr_spectrum *self, size_t r)
{
    return ldexp(self->model->weights[r], (int)self->basis->mixing.exponent);
}
