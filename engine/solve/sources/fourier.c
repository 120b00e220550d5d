#include "engine/solve/sources/fourier.h"

#include <string.h>

void cpr_fourier_solve_carve(cpr_fourier_solve *self, cpr_arena *arena, const cpr_run *run)
{
    size_t samples = cpr_run_samples(run, run->max_rank);
    cpr_factors largest;
    cpr_factors_carve(&largest, &(cpr_arena){0}, run->order, run->shape, run->max_rank);
    cpr_spectrum_carve(&self->spectrum, arena, &run->basis, run->source, &largest);
    self->spectrum.model = NULL;
    self->unmixed = cpr_carve(arena, samples * run->longest, sizeof(float complex));
    self->parts = cpr_carve(arena, 2 * samples * run->longest, sizeof(float));
    self->design = cpr_carve(arena, 2 * samples * run->max_rank, sizeof(double));
}

void cpr_fourier_solve_begin(cpr_fourier_solve *self, const cpr_candidate *candidate)
{
    self->spectrum.model = &candidate->model;
    cpr_spectrum_update_all(&self->spectrum);
}

void cpr_fourier_solve_mode(cpr_fourier_solve *self, cpr_sampled *sampled, cpr_candidate *candidate,
                            const cpr_rows *rows)
{
    const cpr_fibers *fibers = rows->fibers;
    const cpr_basis *basis = self->spectrum.basis;
    cpr_factors *model = &candidate->model;
    size_t count = rows->count, length = fibers->length;
    for (size_t j = 0; j < count; j++) {
        size_t pick = cpr_rows_pick(rows, j);
        memcpy(self->unmixed + j * length, (const float complex *)fibers->values + pick * length,
               length * sizeof(float complex));
        for (size_t r = 0; r < model->rank; r++)
            ((double complex *)self->design)[r * count + j] =
                cpr_spectrum_term(&self->spectrum, r, fibers->index, pick, fibers->mode);
    }
    cpr_basis_mix_fibers(basis, fibers->mode, true, CPR_C64, count, self->unmixed);
    for (size_t j = 0; j < count; j++)
        for (size_t i = 0; i < length; i++) {
            self->parts[2 * j * length + i] = crealf(self->unmixed[j * length + i]);
            self->parts[(2 * j + 1) * length + i] = cimagf(self->unmixed[j * length + i]);
        }
    cpr_fibers parts = {.mode = fibers->mode,
                        .dtype = CPR_F32,
                        .length = length,
                        .count = 2 * count,
                        .values = self->parts};
    /* The solve works at the store's scale. */
    cpr_basis_scale_model(basis, false, model);
    cpr_sampled_solve(
        sampled, candidate,
        &(cpr_rows){
            .fibers = &parts, .design = self->design, .count = 2 * count, .scale = rows->scale},
        CPR_SINGLE);
    cpr_basis_scale_model(basis, true, model);
    cpr_spectrum_update(&self->spectrum, fibers->mode);
}
