#include "engine/methods/auto.h"
#include "engine/sampling/pool.h"

/* Fibers for each component. A solve from S fibers adds about R / S to the squared residual. */
enum { AMPLE_FIBERS = 800, FEW_FIBERS = 50, LEAST_FIBERS = 4, LEAST_RANK = 4 };
/* Iterating on more than this takes longer than exact passes would. */
static const size_t POOL_BYTES_LIMIT = CPR_GIB;

typedef struct {
    cpr_run *run;
    size_t count[CPR_ORDER_LIMIT];
    cpr_pool pool;
    cpr_guide *guides;
} step;

static void choose_counts(const cpr_run *run, size_t bytes, size_t *count)
{
    const cpr_layout *layout = &run->source->layout;
    size_t rank = cpr_max(run->max_rank, LEAST_RANK);
    for (int mode = 0; mode < run->order; mode++) {
        /* Drawing most of a mode's fibers would cost nearly as much as taking all. */
        size_t total = cpr_fiber_total(layout, mode), ample = AMPLE_FIBERS * rank;
        count[mode] = total <= 2 * ample ? total : ample;
    }
    cpr_share_fibers(layout, cpr_min(bytes, POOL_BYTES_LIMIT), LEAST_FIBERS * rank, count);
}

static void carve(step *self, cpr_arena *arena)
{
    cpr_run *run = self->run;
    cpr_pool_carve(&self->pool, arena, run->source, self->count);
    self->guides = cpr_carve(arena, run->n_trials, sizeof *self->guides);
    for (size_t t = 0; t < run->n_trials; t++) {
        cpr_guide guide = {.model = &run->trials[t].model, .component_sums = &run->trials[t].spare};
        for (int mode = 0; mode < run->order; mode++)
            guide.leverage_sums[mode] = cpr_carve(arena, run->shape[mode], sizeof(double));
        if (self->guides)
            self->guides[t] = guide;
    }
}

static size_t bytes_within(cpr_run *run, size_t fiber_bytes)
{
    step self = {.run = run};
    cpr_arena arena = {0};
    choose_counts(run, fiber_bytes, self.count);
    carve(&self, &arena);
    return arena.bytes;
}

size_t cpr_pool_step_bytes(cpr_run *run)
{
    return bytes_within(run, 0) + cpr_max(cpr_run_gather_bytes(run), cpr_sampled_bytes(run));
}

size_t cpr_pool_wanted_bytes(cpr_run *run)
{
    return bytes_within(run, CPR_HUGE);
}

static void accumulate(double *values, size_t size)
{
    for (size_t i = 1; i < size; i++)
        values[i] += values[i - 1];
    double total = values[size - 1];
    for (size_t i = 0; i < size; i++)
        values[i] = total > 0 ? values[i] / total : (double)(i + 1) / (double)size;
}

static void prepare_guide(cpr_run *run, cpr_trial *trial, cpr_guide *guide)
{
    const cpr_factors *model = &trial->model;
    for (int mode = 0; mode < run->order; mode++) {
        size_t size = model->size[mode];
        const double *factor = model->factor[mode];
        cpr_solver_leverage(&trial->solver, model, mode, guide->leverage_sums[mode]);
        accumulate(guide->leverage_sums[mode], size);
        for (size_t r = 0; r < model->rank; r++) {
            double *squares = trial->spare.factor[mode] + r * size;
            for (size_t i = 0; i < size; i++)
                squares[i] = factor[r * size + i] * factor[r * size + i];
            accumulate(squares, size);
        }
    }
}

static void note_size(const step *self)
{
    cpr_run *run = self->run;
    size_t fewest = 0;
    for (int mode = 0; mode < run->order; mode++)
        if (self->pool.fibers[mode].root_weight && (!fewest || self->count[mode] < fewest))
            fewest = self->count[mode];
    for (size_t t = 0; t < run->n_trials; t++)
        run->trials[t].outcome.samples = (int64_t)fewest;
    if (fewest && fewest < FEW_FIBERS * run->max_rank)
        cpr_note(run->context,
                 "memory holds only %zu fibers for each solve, which limits the fit; a larger "
                 "--memory or more --passes would improve it",
                 fewest);
}

static bool gather(step *self)
{
    cpr_run *run = self->run;
    for (size_t t = 0; t < run->n_trials; t++)
        prepare_guide(run, &run->trials[t], &self->guides[t]);
    cpr_pool_draw(&self->pool, self->guides, run->n_trials, run->options.seed, 0);
    cpr_gather fibers;
    cpr_gather_init(&fibers, &run->source->layout, &run->source->grid);
    for (int mode = 0; mode < run->order; mode++)
        cpr_gather_add(&fibers, &self->pool.fibers[mode]);
    bool ok = cpr_run_pass(
        run, &(cpr_pass){.phase = "gathering fibers", .consumers = {&fibers.consumer}});
    cpr_sweep_trim(run->sweep);
    return ok;
}

bool cpr_pool_step(cpr_auto *method)
{
    cpr_run *run = method->run;
    step self = {.run = run};
    choose_counts(run, cpr_less(cpr_memory_left(run->context), cpr_pool_step_bytes(run)),
                  self.count);
    cpr_arena arena = {0};
    carve(&self, &arena);
    if (!cpr_arena_open(run->context, &arena))
        return false;
    carve(&self, &arena);
    note_size(&self);
    cpr_sampled sampled = {0};
    cpr_evidence evidence = {.sampled = &sampled};
    bool ok = gather(&self) && cpr_sampled_open(&sampled, run);
    if (ok) {
        cpr_evidence_add(&evidence, self.pool.fibers);
        ok = cpr_refine_all(&evidence, "fitting the fibers");
    }
    method->passes_left -= !method->is_small;
    cpr_sampled_close(&sampled);
    cpr_free(arena.base);
    return ok;
}
