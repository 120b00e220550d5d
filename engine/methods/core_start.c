#include "engine/methods/core_start.h"

#include <string.h>

#include "kernels/linalg.h"

enum { CORE_ENTRIES_LIMIT = 4096, PROJECTED_LIMIT = 1 << 16, ITERATION_LIMIT = 600 };
/* No model of rank R leaves less than the *tail*: what lies outside a mode's leading R directions.
 * What a model may leave of the core, and of the sketch beyond the tail, as shares of the tail or,
 * if that is less, of the rest. */
static const double CORE_SHARE = 0.01, SKETCH_SHARE = 0.1;
/* A direction is signal if it holds this many times the energy of the average one in the tail. */
static const double LEAST_PROMINENCE = 8;
/* Relative to the tensor's energy, less than this is rounding. */
static const double ROUNDING = 1e-12;

typedef struct {
    cpr_run *run;
    size_t rank, entries;
    double *core, *steps[2]; /* the core is by mode, in C order */
    void *basis;
    cpr_fibers fibers[CPR_ORDER_LIMIT];
    cpr_factors model, spare;
    double tail, weakest; /* the largest and the least over the modes */
} compressed;

static size_t projected_entries(const cpr_run *run, const size_t *buckets, size_t rank)
{
    size_t most = 0;
    for (int mode = 0; mode < run->order; mode++)
        most = cpr_max(most, cpr_times(rank, cpr_sketch_count(run->order, buckets, mode)));
    return most;
}

bool cpr_core_start_suits(const cpr_run *run, const size_t *buckets, size_t rank)
{
    bool suits = !run->totals.n_missing && !run->options.nonnegative &&
                 cpr_power(rank, run->order) <= CORE_ENTRIES_LIMIT &&
                 projected_entries(run, buckets, rank) <= PROJECTED_LIMIT;
    for (int mode = 0; mode < run->order; mode++)
        suits &= buckets[mode] >= 2 * rank;
    return suits;
}

static void carve(compressed *self, cpr_arena *arena, const cpr_run *run, const size_t *buckets)
{
    cpr_layout layout = {.order = run->order, .dtype = CPR_F64};
    for (int mode = 0; mode < run->order; mode++) {
        layout.mode[mode] = mode;
        layout.size[mode] = self->rank;
    }
    self->entries = cpr_layout_entries(&layout);
    self->core = cpr_carve(arena, self->entries, sizeof(double));
    for (int i = 0; i < 2; i++)
        self->steps[i] =
            cpr_carve(arena, projected_entries(run, buckets, self->rank), sizeof(double));
    self->basis = cpr_carve(arena, self->rank * run->longest, sizeof(double));
    for (int mode = 0; mode < run->order; mode++)
        cpr_fibers_carve(&self->fibers[mode], arena, &layout, NULL, mode,
                         self->entries / self->rank);
    cpr_factors_carve(&self->model, arena, run->order, layout.size, self->rank);
    cpr_factors_carve(&self->spare, arena, run->order, layout.size, self->rank);
}

size_t cpr_core_start_bytes(const cpr_run *run, const size_t *buckets)
{
    size_t most = 0;
    for (size_t t = 0; t < run->n_trials; t++) {
        compressed self = {.rank = run->trials[t].model.rank};
        cpr_arena arena = {0};
        if (cpr_core_start_suits(run, buckets, self.rank))
            carve(&self, &arena, run, buckets);
        most = cpr_max(most, arena.bytes);
    }
    return most;
}

/* Turns each table, a mode's basis as the sketch sees it, into its pseudo-inverse. */
static bool invert_tables(cpr_evidence *sketch, cpr_trial *trial)
{
    cpr_factors *tables = &sketch->tables;
    size_t rank = trial->model.rank;
    double *gram = trial->solver.gram;
    for (int mode = 0; mode < tables->order; mode++) {
        size_t k = tables->size[mode];
        cpr_sketch_project(sketch->views[0].sketch, &trial->model, mode, tables);
        cpr_gram(rank, k, tables->factor[mode], k, gram);
        /* Localized vectors can collide in a bucket. */
        if (cpr_cholesky(rank, gram) < 0.01)
            return false;
        cpr_cholesky_solve(rank, gram, k, tables->factor[mode], k);
    }
    return true;
}

/* steps[0] (rank x count) = the fibers in their own mode's basis. */
static void project(compressed *self, const cpr_fibers *fibers, const double *basis)
{
    cpr_precision precision = cpr_dtype_precision(fibers->dtype);
    size_t rank = self->rank, length = fibers->length, count = fibers->count;
    cpr_real(precision)->convert(CPR_F64, basis, self->basis, rank * length);
    cpr_gemm_nt(precision, rank, count, length, self->basis, length, fibers->values, length,
                self->steps[1], count);
    cpr_real(CPR_DOUBLE)->convert(fibers->dtype, self->steps[1], self->steps[0], rank * count);

    double tail = cpr_fibers_energy(fibers), weakest = INFINITY;
    for (const double *row = self->steps[0]; row < self->steps[0] + rank * count; row += count) {
        double energy = cpr_dot(row, row, count);
        tail -= energy;
        weakest = fmin(weakest, energy);
    }
    tail = fmax(tail, ROUNDING * self->run->totals.energy);
    self->tail = fmax(self->tail, tail);
    self->weakest = fmin(self->weakest, weakest / tail * (double)(length - rank));
}

/* Adds one mode's estimate of the core, from steps[0], to the mean over all modes. */
static void add_estimate(compressed *self, const cpr_factors *inverses, int own_mode, size_t count)
{
    int order = inverses->order;
    size_t rank = self->rank, outer = rank, inner = count;
    double *from = self->steps[0], *to = self->steps[1];
    for (int mode = 0; mode < order; mode++) {
        if (mode == own_mode)
            continue;
        size_t k = inverses->size[mode];
        inner /= k;
        for (size_t o = 0; o < outer; o++)
            cpr_gemm_nn(CPR_DOUBLE, rank, inner, k, (cpr_strided){inverses->factor[mode], k, 1},
                        from + o * k * inner, inner, to + o * rank * inner, inner, false);
        outer *= rank;
        double *spent = from;
        from = to;
        to = spent;
    }
    size_t before = cpr_power(rank, own_mode), after = self->entries / rank / before;
    for (size_t r = 0; r < rank; r++)
        for (size_t b = 0; b < before; b++)
            cpr_real(CPR_DOUBLE)
                ->add_scaled(from + (r * before + b) * after, 1.0 / order,
                             self->core + (b * rank + r) * after, after);
}

static void cut_into_fibers(compressed *self)
{
    size_t rank = self->rank, after = self->entries;
    for (int mode = 0; mode < self->run->order; mode++) {
        double *values = self->fibers[mode].values;
        after /= rank;
        cpr_fibers_enumerate(&self->fibers[mode]);
        for (size_t at = 0; at < self->entries; at += rank * after)
            cpr_kernels_get()->transpose(sizeof(double), self->core + at, after, values + at, rank,
                                         rank, after);
    }
}

static double residual_of(const cpr_run *run, double fit)
{
    return (1 - fit) * (1 - fit) * run->totals.energy;
}

/* From the singular vectors themselves. Returns the squared residual. */
static double fit_core(compressed *self, cpr_sampled *sampled, const cpr_trial *trial)
{
    cpr_trial small = {.model = self->model, .spare = self->spare, .solver = trial->solver};
    for (int mode = 0; mode < self->run->order; mode++)
        for (size_t r = 0; r < self->rank; r++)
            small.model.factor[mode][r * (self->rank + 1)] = 1;
    cpr_evidence core = {.sampled = sampled};
    cpr_evidence_add(&core, self->fibers);
    cpr_rules rules = {.max_iterations = ITERATION_LIMIT,
                       .tolerance = 2e-6 * sqrt(self->tail / self->run->totals.energy),
                       .calm_iterations = 8,
                       .patience = 10};
    cpr_course course = {0};
    cpr_momentum momentum = CPR_NO_MOMENTUM;
    for (cpr_course_restart(&course, &rules); course.stop == CPR_GOING;)
        cpr_course_step(&course, &rules, cpr_iterate_on_all(&core, &small, &momentum));
    return residual_of(self->run, momentum.fit);
}

static void expand(const compressed *self, cpr_factors *model)
{
    size_t rank = self->rank;
    for (int mode = 0; mode < model->order; mode++) {
        size_t size = model->size[mode];
        cpr_gemm_nn(CPR_DOUBLE, rank, size, rank, (cpr_strided){self->model.factor[mode], rank, 1},
                    model->factor[mode], size, self->basis, size, false);
        cpr_factors_set_mode(model, mode, self->basis);
    }
    memcpy(model->weights, self->model.weights, rank * sizeof(double));
}

static bool reaches_the_tail(compressed *self, cpr_evidence *sketch, cpr_trial *trial)
{
    const cpr_fibers *fibers = sketch->views[0].fibers;
    if (!invert_tables(sketch, trial))
        return false;
    for (int mode = 0; mode < self->run->order; mode++) {
        project(self, &fibers[mode], trial->model.factor[mode]);
        /* On a direction that is noise, the core would only teach the model to fit noise. */
        if (!(self->weakest > LEAST_PROMINENCE))
            return false;
        add_estimate(self, &sketch->tables, mode, fibers[mode].count);
    }
    cut_into_fibers(self);
    double unit = fmin(self->tail, self->run->totals.energy - self->tail);
    if (!(fit_core(self, sketch->sampled, trial) <= CORE_SHARE * unit))
        return false;
    expand(self, &trial->model);
    /* A fit of 1 asks for double precision. */
    return residual_of(self->run, cpr_iterate_plainly(sketch, trial, 1)) <=
           self->tail + SKETCH_SHARE * unit;
}

bool cpr_core_start(cpr_evidence *sketch, cpr_trial *trial, bool *is_best)
{
    cpr_run *run = sketch->sampled->run;
    compressed self = {.run = run, .rank = trial->model.rank, .weakest = INFINITY};
    cpr_arena arena = {0};
    carve(&self, &arena, run, sketch->tables.size);
    if (!cpr_arena_open(run->context, &arena))
        return false;
    carve(&self, &arena, run, sketch->tables.size);
    *is_best = reaches_the_tail(&self, sketch, trial);
    cpr_free(arena.base);
    return true;
}
