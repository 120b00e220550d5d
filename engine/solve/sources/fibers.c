#include "engine/solve/sources/fibers.h"

static void form(cpr_equations_source *source, cpr_candidate *candidate, int mode,
                 cpr_normal_equations *equations)
{
    cpr_fiber_source *self = (cpr_fiber_source *)source;
    const cpr_factors *model = &candidate->model;
    size_t n_fibers = 0;
    for (int s = 0; s < self->n_sets; s++)
        n_fibers += self->sets[s].fibers[mode].count;

    cpr_rows rows[2];
    for (int s = 0; s < self->n_sets; s++) {
        const cpr_sample_set *set = &self->sets[s];
        const cpr_fibers *fibers = &set->fibers[mode];
        for (int other = 0; set->sketch && other < model->order; other++)
            if (cpr_has_changed(other, mode))
                cpr_sketch_project(set->sketch, other, model->rank, model->factor[other],
                                   self->sketched.factor[other]);

        /* Each set estimates the same sums, and counts by its share of the fibers. */
        rows[s] = (cpr_rows){
            .fibers = fibers,
            .tables = set->sketch ? &self->sketched : model,
            .held = set->held ? &set->held[mode] : NULL,
            .count = fibers->count,
            .scale = fibers->root_weight ? 1 : cpr_fibers_scale(fibers, cpr_max(n_fibers, 1))};
        equations->squared_norm += rows[s].scale * set->squared_norm;
    }
    cpr_sampled_form(self->sampled, model, rows, self->n_sets, equations);
}

static double work(const cpr_equations_source *source, size_t rank)
{
    enum { GATHER_COST = 16 }; /* of one entry of one factor's row */
    const cpr_fiber_source *self = (const cpr_fiber_source *)source;
    const cpr_data *data = self->sampled->data;
    size_t n_pairs = cpr_equation_rows(rank, data->totals.n_missing) - rank;
    double total = 0;
    for (int s = 0; s < self->n_sets; s++)
        for (int mode = 0; mode < data->order; mode++) {
            const cpr_fibers *fibers = &self->sets[s].fibers[mode];
            size_t each = rank * (fibers->length + rank + GATHER_COST * (size_t)data->order);
            size_t n_patterns = fibers->by_pattern ? fibers->n_patterns : fibers->count;
            total += (double)fibers->count * (double)each +
                     (double)n_pairs * (double)fibers->length * (double)(n_patterns + rank);
        }
    return total;
}

void cpr_fiber_source_add(cpr_fiber_source *self, const cpr_fibers *fibers,
                          const cpr_sketch *sketch)
{
    self->sets[self->n_sets++] =
        (cpr_sample_set){.fibers = fibers,
                         .sketch = sketch,
                         .squared_norm = cpr_fibers_squared_norm(&fibers[fibers->order - 1])};
}

cpr_fiber_source cpr_fiber_source_of(cpr_sampled *sampled, const cpr_fibers *fibers)
{
    cpr_fiber_source self = {.source = {.form = form, .work = work}, .sampled = sampled};
    cpr_fiber_source_add(&self, fibers, NULL);
    return self;
}
