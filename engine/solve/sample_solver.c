#include "engine/solve/sample_solver.h"

#include <string.h>

static size_t count_grams(const cpr_sample_solver *self)
{
    return self->may_miss ? self->n_samples : 1;
}

void cpr_sample_solver_carve(cpr_sample_solver *self, cpr_arena *arena)
{
    size_t rank = self->rank;
    size_t kept =
        self->n_samples * cpr_quadratic_terms(rank) + count_grams(self) * cpr_triangle(rank);
    self->kept_bytes = cpr_couples_rows(self->rule.kinds) ? cpr_times(kept, sizeof(double)) : 0;
    self->kept = cpr_carve(arena, self->kept_bytes, 1);

    cpr_least_norm_carve(&self->free, arena, rank);
    self->gram = cpr_carve(arena, rank * rank, sizeof(double));
    self->triangle = cpr_carve(arena, cpr_triangle(rank), sizeof(double));
    self->right_side = cpr_carve(arena, rank, sizeof(double));
    self->row = cpr_carve(arena, rank, sizeof(double));
    self->scratch = cpr_carve(arena, cpr_square_scratch(rank), sizeof(double));
}

/* Takes `row` for the sample's scores. */
static void settle(const cpr_sample_solver *self, const cpr_quadratic *error, size_t sample)
{
    for (size_t r = 0; r < self->rank; r++) {
        if (self->rule.ridge[r] >= CPR_ENDLESS_RIDGE)
            self->row[r] = 0;
        self->scores[r * self->n_samples + sample] = self->row[r];
    }

    cpr_quadratic_move(error, self->row, self->scratch);
    self->squared_residuals[sample] = fmax(*error->value, 0);
}

/* ---- One by one ---- */

/* Takes `row` from the free minimum to the rule's. */
static void constrain(const cpr_sample_solver *self)
{
    const cpr_rule *rule = &self->rule;
    bool is_minimum = rule->threshold == 0;
    for (size_t r = 0; r < self->rank; r++) {
        bool is_barred = rule->kinds & CPR_NONNEGATIVE && self->row[r] < 0;
        is_minimum &= !is_barred && rule->ridge[r] == 0;
        if (is_barred)
            self->row[r] = 0;
        self->gram[r * self->rank + r] += rule->ridge[r] + CPR_LEAST_DIAGONAL;
    }

    if (!is_minimum)
        cpr_active_set_solve(rule, self->rank, self->gram, self->right_side, self->row,
                             self->scratch);
}

/* ---- All together ---- */

static double *kept_terms(const cpr_sample_solver *self, size_t sample)
{
    return self->kept + sample * cpr_quadratic_terms(self->rank);
}

/* The next entry of the sample's triangle lies count_grams() further on. */
static double *kept_gram(const cpr_sample_solver *self, size_t sample)
{
    return kept_terms(self, self->n_samples) + (self->may_miss ? sample : 0);
}

/* The scores hold the right sides meanwhile. */
static void keep(const cpr_sample_solver *self, const cpr_quadratic *error, size_t sample)
{
    memcpy(kept_terms(self, sample), error->value,
           cpr_quadratic_terms(self->rank) * sizeof(double));
    for (size_t at = 0; at < cpr_triangle(self->rank); at++)
        kept_gram(self, sample)[at * count_grams(self)] = error->gram[at];
    for (size_t r = 0; r < self->rank; r++)
        self->scores[r * self->n_samples + sample] = self->right_side[r];
}

static cpr_quadratic recall(const cpr_sample_solver *self, size_t sample)
{
    for (size_t at = 0; at < cpr_triangle(self->rank); at++)
        self->triangle[at] = kept_gram(self, sample)[at * count_grams(self)];
    return cpr_quadratic_at(self->rank, kept_terms(self, sample), self->triangle);
}

bool cpr_sample_solver_add(cpr_sample_solver *self, const cpr_quadratic *error, size_t sample)
{
    cpr_triangle_unpack(self->rank, error->gram, self->gram);
    cpr_quadratic_right_side(error, self->right_side);
    cpr_least_norm_factor(&self->free, self->gram);

    if (cpr_couples_rows(self->rule.kinds)) {
        keep(self, error, sample);
    } else {
        cpr_least_norm_solve(&self->free, self->right_side, self->row);
        constrain(self);
        settle(self, error, sample);
    }
    return self->free.n_determined == self->rank;
}

/* Samples that share a Gram matrix all write it, so it is not a sum. */
static void keep_last_written(const void *earlier, void *later, size_t count, void *state)
{
    (void)state;
    double *last = later;
    for (size_t i = 0; i < count; i++)
        last[i] = last[i] != 0 ? last[i] : ((const double *)earlier)[i];
}

void cpr_sample_solver_list(const cpr_sample_solver *self, cpr_sum_list *list)
{
    cpr_list_doubles(list, self->scores, self->rank * self->n_samples);
    cpr_list_doubles(list, self->squared_residuals, self->n_samples);
    cpr_list_sums(list, (cpr_sums){self->kept, self->kept_bytes / sizeof(double), sizeof(double),
                                   .merge = keep_last_written});
}

size_t cpr_sample_solver_finish_bytes(const cpr_sample_solver *self)
{
    unsigned kinds = self->rule.kinds;
    return cpr_couples_rows(kinds) ? cpr_one_mode_bytes(kinds, self->rank, self->n_samples) : 0;
}

bool cpr_sample_solver_finish(cpr_sample_solver *self, cpr_context *context, bool has_missing)
{
    if (!cpr_couples_rows(self->rule.kinds))
        return true;

    cpr_triangle_unpack(self->rank, recall(self, 0).gram, self->gram);
    cpr_normal_equations equations = {.precision = CPR_DOUBLE,
                                      .gram = self->gram,
                                      .mttkrp = self->scores,
                                      .pairs = has_missing ? kept_gram(self, 0) : NULL};
    if (!cpr_solve_one_mode(context, self->rule, &equations, self->rank, self->n_samples))
        return false;

    for (size_t sample = 0; sample < self->n_samples; sample++) {
        for (size_t r = 0; r < self->rank; r++)
            self->row[r] = self->scores[r * self->n_samples + sample];
        cpr_quadratic error = recall(self, sample);
        settle(self, &error, sample);
    }
    return true;
}
