/* CPRAND-MIX's equations on a store mixed by the FFT. Sampled fibers are unmixed in their own mode,
 * and their real and imaginary parts become separate rows, so that the factor stays real. */
#pragma once

#include "engine/mixing/spectrum.h"
#include "engine/solve/sources/sampled.h"

typedef struct cpr_fourier {
    cpr_spectrum spectrum; /* of the model in hand */
    float complex *unmixed;
    float *parts;
    double *design;
} cpr_fourier;

/* For solves from up to `samples` fibers. */
void cpr_fourier_carve(cpr_fourier *self, cpr_arena *arena, const cpr_data *data,
                       const cpr_basis *basis, size_t rank, size_t samples);
/* Turns to a model, and gives its factors as they are mixed. */
const cpr_spectrum *cpr_fourier_spectrum(cpr_fourier *self, const cpr_factors *model);
/* As cpr_sampled_form(), for the modes in turn from 0. */
void cpr_fourier_form(cpr_fourier *self, cpr_sampled *sampled, const cpr_factors *model,
                      const cpr_rows *rows, cpr_normal_equations *equations);
