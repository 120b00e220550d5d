/* The stages that gather a pool of fibers in one pass: to fit the models, or to validate them. */
#include "engine/fit/refine.h"
#include "engine/fit/stages.h"
#include "engine/fit/validation.h"
#include "engine/sampling/pool.h"
#include "engine/solve/sources/exact.h"

/* Fibers for each component. A solve from S fibers adds about R / S to the squared residual. */
enum { AMPLE_FIBERS = 800, FEW_FIBERS = 50, LEAST_FIBERS = 4, LEAST_RANK = 4 };
/* Iterating on more than this takes longer than exact passes would. */
static const size_t POOL_BYTES_LIMIT = CPR_GIB;
static const size_t SLIGHT_ENTRIES = (size_t)1 << 20;

typedef struct {
    cpr_run *run;
    const cpr_auto_plan *plan; /* NULL if it only validates */
    cpr_refiner refiner;
    size_t count[CPR_ORDER_LIMIT];
    cpr_pool pool;
    cpr_importance *importances;
    cpr_fibers entries;                /* to hold out, if there are several candidates */
    uint64_t n_drawn[CPR_ORDER_LIMIT]; /* distinct fibers */
    cpr_gather gather;
    cpr_pass pass;
} step;

static void choose_counts(const cpr_run *run, size_t bytes, size_t *count)
{
    const cpr_layout *layout = &run->source->layout;
    size_t rank = cpr_max(run->max_rank, LEAST_RANK);
    /* No exact passes will polish a fit with missing entries, or the fits that validate a rank. */
    bool takes_all = (run->totals.n_missing || run->n_candidates > 1) &&
                     cpr_layout_entries(layout) <= SLIGHT_ENTRIES;
    for (int mode = 0; mode < run->order; mode++) {
        /* Drawing most of a mode's fibers would cost nearly as much as taking all. */
        size_t total = cpr_fiber_total(layout, mode),
               ample = (size_t)(AMPLE_FIBERS * cpr_run_sparseness(run)) * rank;
        count[mode] = total <= 2 * ample || takes_all ? total : ample;
        if (run->options.samples && run->options.method == CPR_METHOD_AUTO)
            count[mode] = cpr_min((size_t)run->options.samples, total);
    }
    cpr_share_fibers(layout, cpr_min(bytes, POOL_BYTES_LIMIT), LEAST_FIBERS * rank, count);
}

static void carve(step *self, cpr_arena *arena)
{
    cpr_run *run = self->run;
    cpr_pool_carve(&self->pool, arena, run->source, self->count);
    cpr_fibers_carve(&self->entries, arena, &run->source->layout, &run->source->grid, CPR_ENTRIES,
                     run->n_candidates > 1 ? CPR_FIT_ENTRIES : 0);
    if (run->options.method == CPR_METHOD_AUTO)
        cpr_refiner_carve(&self->refiner, arena, run, run->shape);
    self->importances = cpr_carve(arena, run->n_candidates, sizeof *self->importances);
    for (size_t t = 0; t < run->n_candidates; t++) {
        cpr_importance importance = {.model = cpr_candidate_answer(run, &run->candidates[t]),
                                     .component_sums =
                                         cpr_candidate_scratch(run, &run->candidates[t])};
        for (int mode = 0; mode < run->order; mode++)
            importance.leverage_sums[mode] = cpr_carve(arena, run->shape[mode], sizeof(double));
        if (self->importances)
            self->importances[t] = importance;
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

size_t cpr_pool_stage_bytes(cpr_run *run)
{
    return bytes_within(run, 0) +
           cpr_max(cpr_run_gather_bytes(run), cpr_sampled_bytes(run) + cpr_validation_bytes(run));
}

size_t cpr_validate_stage_bytes(cpr_run *run)
{
    return cpr_pool_stage_bytes(run) + cpr_exact_bytes(run, false);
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

static void compute_importance(cpr_run *run, cpr_candidate *candidate, cpr_importance *importance)
{
    const cpr_factors *model = importance->model;
    for (int mode = 0; mode < run->order; mode++) {
        size_t size = model->size[mode];
        const double *factor = model->factor[mode];
        cpr_solver_leverage(&candidate->solver, model, mode, importance->leverage_sums[mode]);
        accumulate(importance->leverage_sums[mode], size);
        for (size_t r = 0; r < model->rank; r++) {
            double *squares = importance->component_sums->factor[mode] + r * size;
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
    for (size_t t = 0; t < run->n_candidates; t++)
        run->candidates[t].outcome.samples = (int64_t)fewest;
    if (fewest &&
        fewest < (run->options.samples ? (size_t)run->options.samples : FEW_FIBERS * run->max_rank))
        cpr_note(run->context,
                 "memory holds only %zu fibers for each solve, which limits the fit; a larger "
                 "--memory or more --passes would improve it",
                 fewest);
}

/* The models move on, so a checkpoint holds the draw itself. */
static bool register_draw(step *self, int mode, bool is_restored)
{
    cpr_context *context = self->run->context;
    cpr_fibers *fibers = &self->pool.fibers[mode];
    if (!fibers->root_weight) {
        cpr_fibers_enumerate(fibers);
        return true;
    }
    bool sound = self->n_drawn[mode] <= self->count[mode];
    fibers->count = sound ? self->n_drawn[mode] : 0;
    cpr_text stem = cpr_section_name("index", mode);
    bool ok = cpr_checkpoint_register(context, cpr_section_name("weights", mode).text,
                                      fibers->root_weight, fibers->count * sizeof(double));
    for (int other = 0; ok && other < fibers->order; other++) {
        if (other == mode)
            continue;
        ok = cpr_checkpoint_register(context, cpr_section_name(stem.text, other).text,
                                     fibers->index[other], fibers->count * sizeof(uint32_t));
        for (size_t j = 0; is_restored && j < fibers->count; j++)
            sound &= fibers->index[other][j] < fibers->shape[other];
    }
    return ok && (sound || cpr_fail_checkpoint(context, "drawn"));
}

static bool gather(step *self)
{
    cpr_run *run = self->run;
    cpr_context *context = run->context;
    bool is_restored = cpr_is_restoring(context, "drawn");
    if (!is_restored) {
        /* The guides are built in the spares. */
        run->cursor.is_midway = false;
        for (size_t t = 0; t < run->n_candidates; t++)
            compute_importance(run, &run->candidates[t], &self->importances[t]);
        cpr_pool_draw(&self->pool, self->importances, run->n_candidates, run->options.seed);
    }
    for (int mode = 0; mode < run->order; mode++)
        self->n_drawn[mode] = self->pool.fibers[mode].count;
    cpr_gather_init(&self->gather, &run->source->layout, &run->source->grid);
    self->pass = (cpr_pass){.phase = "gathering the pool", .consumers = {&self->gather.consumer}};
    cpr_summary_entries(&self->entries, run->options.seed, NULL);
    cpr_gather_add(&self->gather, &self->entries);
    bool ok =
        cpr_checkpoint_register(context, "drawn", self->n_drawn, sizeof self->n_drawn) &&
        cpr_refiner_register(&self->refiner) &&
        cpr_fibers_register(&self->entries, context, cpr_checkpoint_register_bulk, "held out");
    for (int mode = 0; ok && mode < run->order; mode++) {
        ok = register_draw(self, mode, is_restored) &&
             cpr_fibers_register(&self->pool.fibers[mode], context, cpr_checkpoint_register_bulk,
                                 "pool");
        if (ok)
            cpr_gather_add(&self->gather, &self->pool.fibers[mode]);
    }
    if (self->plan)
        ok = ok && cpr_register_position(cpr_checkpoint_register_bulk, context, &self->pass) &&
             cpr_run_pass(run, &self->pass);
    else
        ok = ok && cpr_exact_measure(run, &self->gather.consumer);
    cpr_sweep_trim(run->sweep);

    for (int mode = 0; ok && run->totals.n_missing && mode < run->order; mode++)
        cpr_fibers_sort_by_pattern(&self->pool.fibers[mode]);
    return ok;
}

static bool choose_size(step *self)
{
    cpr_run *run = self->run;
    size_t least = self->plan ? cpr_pool_stage_bytes(run) : cpr_validate_stage_bytes(run);
    size_t room = cpr_room_for_samples(cpr_less(cpr_memory_for_plans(run->context), least));
    choose_counts(run, room, self->count);
    step fresh = *self;
    if (!cpr_checkpoint_register(run->context, "pool", self->count, sizeof self->count))
        return false;
    cpr_arena arena = {0};
    carve(self, &arena);
    bool suits = arena.bytes <= bytes_within(run, 0) + room;
    for (int mode = 0; mode < run->order; mode++)
        suits &= self->count[mode] <= cpr_fiber_total(&run->source->layout, mode);
    if (suits || !cpr_is_restoring(run->context, "pool"))
        return true;
    cpr_note(run->context, "the checkpoint's fibers need more --memory, so fewer take their place");
    cpr_stop_restoring(run->context);
    *self = fresh;
    return true;
}

static bool gather_and_refine(step *self)
{
    cpr_run *run = self->run;
    cpr_arena arena = {0};
    carve(self, &arena);
    if (!cpr_arena_open(run->context, &arena))
        return false;
    carve(self, &arena);
    if (self->plan)
        note_size(self);

    cpr_sampled sampled = {0};
    bool ok = gather(self) && cpr_sampled_open(&sampled, run);
    if (ok && self->plan) {
        cpr_fiber_source fibers = cpr_fiber_source_of(&sampled, self->pool.fibers);
        ok = cpr_refiner_fit_all(&self->refiner, &fibers, cpr_first_unsearched(run, self->plan),
                                 "fitting the pool");
    }
    ok = ok && cpr_validate(&sampled, self->pool.fibers, &self->entries);
    cpr_sampled_close(&sampled);
    cpr_free(arena.base);
    return ok;
}

bool cpr_pool_stage(cpr_run *run, const cpr_auto_plan *plan)
{
    step self = {.run = run, .plan = plan, .refiner = {.run = run}};
    size_t mark = cpr_checkpoint_mark(run->context);
    cpr_sweep_trim(run->sweep);
    bool ok = choose_size(&self) && gather_and_refine(&self);
    cpr_checkpoint_release(run->context, mark);
    return ok;
}

bool cpr_validate_stage(cpr_run *run, const cpr_auto_plan *plan)
{
    (void)plan;
    run->cursor.is_validating = true;
    return cpr_pool_stage(run, NULL);
}
