#include "engine/model/planted.h"

#include <assert.h>
#include <string.h>

#include "kernels/linalg.h"
#include "kernels/normal.h"
#include "kernels/random.h"

static const double LEAST_WEIGHT = 0.2, GREATEST_WEIGHT = 0.8;
enum { ROUND_WEIGHTS, ROUND_COLUMNS, ROUND_SHARED_DIRECTION };

/* Component r is the `size` values at values + r * size. */
typedef struct {
    double *values;
    size_t size, rank;
} factor;

size_t cpr_planted_work(size_t rank)
{
    return cpr_max(cpr_linalg_work(rank), 2 * rank);
}

/* Replaces each column by own * itself + shared * the sum of all. */
static void mix_columns(factor self, double own, double shared)
{
    enum { BATCH = 512 };
    for (size_t first = 0; first < self.size; first += BATCH) {
        size_t count = cpr_min(BATCH, self.size - first);
        double sum[BATCH] = {0}, *rows = self.values + first;
        for (size_t r = 0; r < self.rank; r++)
            for (size_t i = 0; i < count; i++)
                sum[i] += rows[r * self.size + i];

        for (size_t r = 0; r < self.rank; r++)
            for (size_t i = 0; i < count; i++)
                rows[r * self.size + i] = own * rows[r * self.size + i] + shared * sum[i];
    }
}

/* Q K^(1/2), where K^(1/2) = sqrt(1 - c) I + (sqrt(1 + (R - 1) c) - sqrt(1 - c)) 1 1' / R. */
static void set_every_cosine(factor self, double cosine, double *work)
{
    assert(self.size >= self.rank);

    double rank = (double)self.rank, own = sqrt(1 - cosine);
    cpr_orthonormalize_rows(self.rank, self.size, self.values, work);
    mix_columns(self, own, (sqrt(1 + (rank - 1) * cosine) - own) / rank);
}

/* What the mean cosine would be with pull * direction added to every column. */
static double mean_cosine(factor self, const double *direction, double pull, double *unit_sum)
{
    memset(unit_sum, 0, self.size * sizeof *unit_sum);
    for (size_t r = 0; r < self.rank; r++) {
        const double *column = self.values + r * self.size;
        double squares = 0;
        for (size_t i = 0; i < self.size; i++)
            squares += (column[i] + pull * direction[i]) * (column[i] + pull * direction[i]);
        double scale = 1 / sqrt(squares);
        for (size_t i = 0; i < self.size; i++)
            unit_sum[i] += (column[i] + pull * direction[i]) * scale;
    }

    /* The squared norm of a sum of R unit columns is R plus the cosines of all ordered pairs. */
    double rank = (double)self.rank, all_pairs = 0;
    for (size_t i = 0; i < self.size; i++)
        all_pairs += unit_sum[i] * unit_sum[i];

    return (all_pairs - rank) / (rank * (rank - 1));
}

/* Centred columns point away from each other. They are pulled in one direction until their mean
 * cosine is right. */
static void set_mean_cosine(factor self, double cosine, uint64_t key, double *work)
{
    assert(self.size > 1 && self.size < self.rank);

    enum { HALVINGS = 48 };
    double *direction = work, low = 0, high = M_PI / 2;
    cpr_normal_fill(key, 0, self.size, direction);
    mix_columns(self, 1, -1 / (double)self.rank);

    /* Bisecting on the angle covers every pull from 0 to infinity. */
    for (int i = 0; i < HALVINGS; i++) {
        double angle = (low + high) / 2;
        if (mean_cosine(self, direction, tan(angle), work + self.size) < cosine)
            low = angle;
        else
            high = angle;
    }

    double pull = tan(high);
    for (size_t r = 0; r < self.rank; r++)
        for (size_t i = 0; i < self.size; i++)
            self.values[r * self.size + i] += pull * direction[i];
}

/* A model's sign rule negates columns, and with them their cosines. Negating rows changes no
 * cosine, and meets the rule unless two columns peak in one row with opposite signs. */
static void turn_peaks_up(factor self)
{
    for (size_t r = 0; r < self.rank; r++) {
        const double *column = self.values + r * self.size;
        size_t peak = 0;
        for (size_t i = 1; i < self.size; i++)
            if (fabs(column[i]) > fabs(column[peak]))
                peak = i;

        if (column[peak] < 0)
            for (size_t s = 0; s < self.rank; s++)
                self.values[s * self.size + peak] *= -1;
    }
}

void cpr_plant(cpr_factors *model, double cosine, uint64_t seed, double *work)
{
    for (int mode = 0; mode < model->order; mode++) {
        factor self = {model->factor[mode], model->size[mode], model->rank};
        cpr_normal_fill(cpr_key(seed, CPR_DRAW_SYNTH, ROUND_COLUMNS, mode), 0,
                        self.rank * self.size, self.values);

        if (self.size == 1)
            for (size_t r = 0; r < self.rank; r++)
                self.values[r] = 1;
        else if (self.size < self.rank)
            set_mean_cosine(self, cosine,
                            cpr_key(seed, CPR_DRAW_SYNTH, ROUND_SHARED_DIRECTION, mode), work);
        else
            set_every_cosine(self, cosine, work);

        turn_peaks_up(self);
        cpr_factors_set_mode(model, mode, self.values);
    }

    uint64_t key = cpr_key(seed, CPR_DRAW_SYNTH, ROUND_WEIGHTS, 0);
    for (size_t r = 0; r < model->rank; r++)
        model->weights[r] =
            LEAST_WEIGHT + (GREATEST_WEIGHT - LEAST_WEIGHT) * cpr_random_unit(key, r);
    cpr_factors_standardize(model, 0);
}
