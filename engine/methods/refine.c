#include "engine/methods/refine.h"

#include "kernels/random.h"

/* Closer to 1 than this, a fit is lost in the rounding of single-precision products. */
static const double FIT_LIMIT_FOR_SINGLE = 0.997;

void cpr_evidence_add(cpr_evidence *evidence, const cpr_fibers *fibers)
{
    evidence->views[evidence->n_views++] =
        (cpr_view){.fibers = fibers, .energy = cpr_fibers_energy(&fibers[fibers->order - 1])};
}

void cpr_evidence_add_sketch(cpr_evidence *evidence, const cpr_sketch *sketch)
{
    cpr_evidence_add(evidence, sketch->fibers);
    evidence->views[evidence->n_views - 1].sketch = sketch;
}

size_t cpr_evidence_count(const cpr_evidence *evidence)
{
    size_t most = 0;
    for (int v = 0; v < evidence->n_views; v++)
        for (int mode = 0; mode < evidence->sampled->run->order; mode++)
            most = cpr_max(most, evidence->views[v].fibers[mode].count);
    return most;
}

double cpr_evidence_work(const cpr_evidence *evidence, size_t rank, size_t samples)
{
    enum { GATHER_COST = 16 }; /* of one entry of one factor's row */
    size_t order = (size_t)evidence->sampled->run->order;
    double work = 0;
    for (int v = 0; v < evidence->n_views; v++)
        for (size_t mode = 0; mode < order; mode++) {
            const cpr_fibers *fibers = &evidence->views[v].fibers[mode];
            size_t count = cpr_min(samples, fibers->count);
            work += (double)((evidence->views[v].sketch
                                  ? rank
                                  : cpr_run_sum_rows(evidence->sampled->run, rank)) *
                             (count * (fibers->length + rank + GATHER_COST * order) +
                              3 * rank * fibers->length));
        }
    return work;
}

/* Brings the sketch's tables up to date for a solve of `mode`, the modes going in order. */
static const cpr_factors *tables_for(cpr_evidence *evidence, const cpr_view *view,
                                     const cpr_factors *model, int mode)
{
    if (!view->sketch)
        return model;
    for (int other = 0; other < model->order; other++)
        if (mode == 0 ? other > 0 : other == mode - 1)
            cpr_sketch_project(view->sketch, model, other, &evidence->tables);
    return &evidence->tables;
}

/* Returns the squared residual that the rows estimate, if they are all of the last mode's. */
static double solve_mode(cpr_evidence *evidence, cpr_trial *trial, int mode, size_t samples,
                         uint64_t key, cpr_precision precision)
{
    cpr_rows sets[2];
    size_t n_rows = 0;
    for (int v = 0; v < evidence->n_views; v++) {
        const cpr_fibers *fibers = &evidence->views[v].fibers[mode];
        sets[v] = (cpr_rows){
            .fibers = fibers,
            .tables = tables_for(evidence, &evidence->views[v], &trial->model, mode),
            .held = evidence->views[v].held ? &evidence->views[v].held[mode] : NULL,
            .has_missing = evidence->sampled->run->totals.n_missing && !evidence->views[v].sketch,
            .count = cpr_min(samples, fibers->count),
            .pick_key = samples < fibers->count
                            ? cpr_random(key, 2 * (uint64_t)mode + (uint64_t)v) | 1
                            : 0};
        n_rows += sets[v].count;
    }
    double energy = 0;
    for (int v = 0; v < evidence->n_views && n_rows > 0; v++) {
        /* Each view estimates the same sums, and counts by its share of the rows. */
        sets[v].scale = sets[v].fibers->root_weight ? 1 : cpr_fibers_scale(sets[v].fibers, n_rows);
        energy += sets[v].scale * evidence->views[v].energy;
    }
    return energy - cpr_sampled_solve(evidence->sampled, trial, sets, evidence->n_views, precision);
}

void cpr_iterate_on_some(cpr_evidence *evidence, cpr_trial *trial, size_t samples, uint64_t key)
{
    const cpr_run *run = evidence->sampled->run;
    for (int mode = 0; mode < run->order; mode++)
        solve_mode(evidence, trial, mode, samples, key, run->precision);
}

double cpr_iterate_plainly(cpr_evidence *evidence, cpr_trial *trial, double fit_before)
{
    const cpr_run *run = evidence->sampled->run;
    cpr_precision precision = fit_before > FIT_LIMIT_FOR_SINGLE ? CPR_DOUBLE : run->precision;
    double residual_energy = 0;
    for (int mode = 0; mode < run->order; mode++)
        residual_energy = solve_mode(evidence, trial, mode, SIZE_MAX, 0, precision);
    return cpr_run_fit_of(run, residual_energy);
}

/* Moves the model on by `step` times its last move, and leaves the spare where the model was. */
static void extrapolate(cpr_trial *trial, double step)
{
    cpr_factors *model = &trial->model;
    double *now = model->weights, *before = trial->spare.weights;
    for (size_t i = model->rank; i < model->n_values; i++) {
        double value = now[i];
        now[i] += step * (value - before[i]);
        before[i] = value;
    }
    for (size_t r = 0; r < model->rank; r++)
        before[r] = now[r];
    for (int mode = 0; mode < model->order; mode++) {
        double *factor = model->factor[mode];
        for (size_t i = 0;
             trial->solver.nonnegative >> mode & 1 && i < model->rank * model->size[mode]; i++)
            factor[i] = factor[i] > 0 ? factor[i] : 0;
        cpr_factors_set_mode(model, mode, factor);
    }
    for (size_t r = 0; r < model->rank; r++)
        now[r] = before[r];
}

double cpr_iterate_on_all(cpr_evidence *evidence, cpr_trial *trial, cpr_momentum *momentum)
{
    bool leaps = momentum->streak > 1;
    if (leaps)
        extrapolate(trial, (double)momentum->streak / (double)(momentum->streak + 2));
    else
        cpr_factors_copy(&trial->spare, &trial->model);
    double fit = cpr_iterate_plainly(evidence, trial, momentum->fit);
    if (leaps && !(fit >= momentum->fit)) {
        cpr_factors_copy(&trial->model, &trial->spare);
        momentum->streak = 0;
        return NAN;
    }
    *momentum = (cpr_momentum){momentum->streak + 1, fit};
    return fit;
}
