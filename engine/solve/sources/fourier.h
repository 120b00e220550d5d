/* CPRAND-MIX's solve on a store mixed by the FFT. Sampled fibers are unmixed in their own mode, and
 * their real and imaginary parts become separate rows, so that the factor stays real. */
#pragma once

#include "engine/mixing/spectrum.h"
#include "engine/solve/sources/sampled.h"

typedef struct cpr_fourier_solve {
    cpr_spectrum spectrum; /* of the candidate in hand */
    float complex *unmixed;
    float *parts;
    double *design;
} cpr_fourier_solve;

void cpr_fourier_solve_carve(cpr_fourier_solve *self, cpr_arena *arena, const cpr_run *run);
/* Turns to a candidate's current model. */
void cpr_fourier_solve_begin(cpr_fourier_solve *self, const cpr_candidate *candidate);
/* As cpr_sampled_solve(). */
void cpr_fourier_solve_mode(cpr_fourier_solve *self, cpr_sampled *sampled, cpr_candidate *candidate,
                            const cpr_rows *rows);
