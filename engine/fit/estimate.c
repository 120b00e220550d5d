#include "engine/fit/estimate.h"

#include <math.h>

#include "kernels/kernels.h"

enum { BLOCK = 512, PARTS = 8 };

typedef struct {
    const cpr_fibers *entries;
    const cpr_factors *model;
    const cpr_spectrum *spectrum;
    double unit; /* makes the errors relative, so that their fourth powers stay in range */
    double counts[PARTS], squares[PARTS], fourth_powers[PARTS];
} job;

static void real_errors(const job *self, size_t first, size_t count, double *error)
{
    const cpr_fibers *entries = self->entries;
    const cpr_factors *model = self->model;
    const cpr_kernels *kernels = cpr_kernels_get();
    double term[BLOCK];

    kernels->real[CPR_DOUBLE].convert(
        entries->dtype, cpr_at(entries->values, first, cpr_dtype_bytes(entries->dtype)), error,
        count);

    /* Subtract the model, one component at a time. */
    for (size_t r = 0; r < model->rank; r++) {
        for (size_t j = 0; j < count; j++)
            term[j] = -model->weights[r];
        for (int mode = 0; mode < model->order; mode++)
            kernels->multiply_gathered(term, model->factor[mode] + r * model->size[mode],
                                       entries->index[mode] + first, count);
        kernels->real[CPR_DOUBLE].add_to_double(term, error, count);
    }
}

static void complex_errors(const job *self, size_t first, size_t count, double *error)
{
    for (size_t j = first; j < first + count; j++) {
        double complex rest = ((const float complex *)self->entries->values)[j];
        for (size_t r = 0; r < self->model->rank; r++)
            rest -= cpr_spectrum_weight(self->spectrum, r) *
                    cpr_spectrum_term(self->spectrum, r, self->entries->index, j, -1);
        error[j - first] = cabs(rest);
    }
}

/* The parts are fixed and are added in order, so the threads do not affect the estimate. */
static void add_part(void *user, size_t part, int member)
{
    (void)member;
    job *self = user;
    double error[BLOCK] = {0}, seen = 0, squares = 0, fourth_powers = 0;

    size_t end = (part + 1) * self->entries->count / PARTS;
    for (size_t first = part * self->entries->count / PARTS; first < end; first += BLOCK) {
        size_t count = cpr_min(BLOCK, end - first);
        (self->spectrum ? complex_errors : real_errors)(self, first, count, error);
        for (size_t j = 0; j < count; j++) {
            double square = (error[j] * self->unit) * (error[j] * self->unit);
            /* A missing entry is NaN, and is left out. */
            bool is_seen = !isnan(square);
            square = is_seen ? square : 0;
            seen += is_seen;
            squares += square;
            fourth_powers += square * square;
        }
    }

    self->counts[part] = seen;
    self->squares[part] = squares;
    self->fourth_powers[part] = fourth_powers;
}

void cpr_estimate_fit(const cpr_data *data, const cpr_fibers *entries, const cpr_factors *model,
                      const cpr_spectrum *spectrum, cpr_outcome *outcome)
{
    double observed = cpr_fibers_scale(entries, 1) - (double)data->totals.n_missing;
    job self = {.entries = entries,
                .model = model,
                .spectrum = spectrum,
                .unit = sqrt(observed) / sqrt(data->totals.squared_norm)};
    cpr_team_run(data->team, PARTS, add_part, &self);

    double count = 0, mean = 0, mean_square = 0;
    for (int part = 0; part < PARTS; part++)
        count += self.counts[part];
    for (int part = 0; part < PARTS; part++) {
        mean += self.squares[part] / count;
        mean_square += self.fourth_powers[part] / count;
    }

    /* The delta method: the standard error of sqrt(m) is that of m over 2 sqrt(m). */
    double variance_of_mean = fmax(mean_square - mean * mean, 0) / fmax(count - 1, 1);
    outcome->fit = 1 - sqrt(mean);
    outcome->standard_error = mean > 0 ? sqrt(variance_of_mean / mean) / 2 : 0;
    outcome->is_exact = false;
}
