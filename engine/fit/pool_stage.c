/* The stages that gather a pool of fibers in one pass: to fit the models, or to validate them. */
#include "engine/fit/pool_draw.h"
#include "engine/fit/rivals.h"
#include "engine/fit/stages.h"
#include "engine/fit/validation.h"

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

static void carve(step *self, cpr_arena *arena)
{
    cpr_run *run = self->run;
    cpr_pool_carve(&self->pool, arena, run->data.source, self->count);
    cpr_fibers_carve(&self->entries, arena, &run->data.source->layout, &run->data.source->grid,
                     CPR_ENTRIES, run->candidates.count > 1 ? CPR_FIT_ENTRIES : 0);

    if (run->options.method == CPR_METHOD_AUTO)
        cpr_refiner_carve(&self->refiner, arena, run, run->data.shape);

    self->importances = cpr_importances_carve(run, arena);
}

size_t cpr_pool_bytes(cpr_run *run, size_t fiber_bytes)
{
    step self = {.run = run};
    cpr_choose_pool_counts(run, fiber_bytes, 1, self.count);
    return CPR_BYTES_OF(arena, carve(&self, arena));
}

size_t cpr_pool_stage_bytes(cpr_run *run)
{
    return cpr_pool_bytes(run, 0) +
           cpr_max(cpr_data_gather_bytes(&run->data),
                   cpr_sampled_bytes(&run->data, run->workspace.rank) + cpr_validation_bytes(run));
}

size_t cpr_validate_stage_bytes(cpr_run *run)
{
    return cpr_pool_stage_bytes(run) + cpr_exact_bytes(cpr_run_exact(run, false));
}

/* Reports the smallest draw. A mode without weights has all its fibers, so it limits nothing. */
static void note_size(const step *self)
{
    cpr_run *run = self->run;
    size_t fewest = 0;
    for (int mode = 0; mode < run->data.order; mode++)
        if (self->pool.fibers[mode].root_weight && (!fewest || self->count[mode] < fewest))
            fewest = self->count[mode];
    for (size_t t = 0; t < run->candidates.count; t++)
        run->candidates.at[t].outcome.samples = (int64_t)fewest;
    if (fewest && fewest < (run->options.samples ? (size_t)run->options.samples
                                                 : CPR_FEW_FIBERS * run->workspace.rank))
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
        run->cursor.is_midway = false;
        if (!cpr_draw_pool(run, &run->candidates.at[run->candidates.count - 1].solver, &self->pool,
                           self->importances))
            return false;
    }

    for (int mode = 0; mode < run->data.order; mode++)
        self->n_drawn[mode] = self->pool.fibers[mode].count;
    cpr_gather_init(&self->gather, &run->data.source->layout, &run->data.source->grid);
    self->pass = (cpr_pass){.phase = "gathering the pool", .consumers = {&self->gather.consumer}};
    cpr_summary_entries(&self->entries, run->options.seed, NULL);
    cpr_gather_add(&self->gather, &self->entries);

    bool ok =
        cpr_checkpoint_register(context, "drawn", self->n_drawn, sizeof self->n_drawn) &&
        cpr_fibers_register(&self->entries, context, cpr_checkpoint_register_bulk, "held out");
    for (int mode = 0; ok && mode < run->data.order; mode++) {
        ok = register_draw(self, mode, is_restored) &&
             cpr_fibers_register(&self->pool.fibers[mode], context, cpr_checkpoint_register_bulk,
                                 "pool");
        if (ok)
            cpr_gather_add(&self->gather, &self->pool.fibers[mode]);
    }

    if (self->plan)
        ok = ok && cpr_register_position(cpr_checkpoint_register_bulk, context, &self->pass) &&
             cpr_data_pass(&run->data, &self->pass);
    else
        ok = ok && cpr_exact_measure(cpr_run_exact(run, false), &self->gather.consumer);
    cpr_sweep_trim(run->data.sweep);

    /* Fibers that miss the same entries can then share the work on their Gram matrices. */
    for (int mode = 0; ok && run->data.totals.n_missing && mode < run->data.order; mode++)
        cpr_fibers_sort_by_pattern(&self->pool.fibers[mode]);
    return ok;
}

/* A resumed run keeps the checkpoint's counts if they suit the tensor and this budget. */
static bool choose_size(step *self)
{
    cpr_run *run = self->run;
    size_t least = self->plan ? cpr_pool_stage_bytes(run) : cpr_validate_stage_bytes(run);
    size_t room = cpr_room_for_samples(cpr_less(cpr_memory_for_plans(run->context), least));
    cpr_choose_pool_counts(run, room, 1, self->count);

    step fresh = *self;
    if (!cpr_checkpoint_register(run->context, "pool", self->count, sizeof self->count))
        return false;

    bool suits = CPR_BYTES_OF(arena, carve(self, arena)) <= cpr_pool_bytes(run, 0) + room;
    for (int mode = 0; mode < run->data.order; mode++)
        suits &= self->count[mode] <= cpr_fiber_total(&run->data.source->layout, mode);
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
    if (!CPR_ALLOCATE(run->context, &arena, carve(self, &arena)))
        return false;

    if (self->plan)
        note_size(self);

    cpr_sampled sampled = {0};
    bool ok = gather(self) && cpr_sampled_open(&sampled, &run->data, run->workspace.rank);
    if (ok && self->plan) {
        cpr_fiber_source fibers = cpr_fiber_source_of(&sampled, self->pool.fibers);
        ok = cpr_fit_all_on_fibers(&self->refiner, &fibers, cpr_first_unsearched(run, self->plan),
                                   "fitting the pool");
    }
    ok = ok && cpr_validate(run, &sampled, self->pool.fibers, &self->entries);

    cpr_arena_close(&sampled.arena);
    cpr_free(arena.base);
    return ok;
}

bool cpr_pool_stage(cpr_run *run, const cpr_auto_plan *plan)
{
    step self = {.run = run, .plan = plan};
    size_t mark = cpr_checkpoint_mark(run->context);
    cpr_sweep_trim(run->data.sweep);
    bool ok = choose_size(&self) && gather_and_refine(&self);
    cpr_checkpoint_release(run->context, mark);
    return ok;
}

bool cpr_validate_stage(cpr_run *run, const cpr_auto_plan *plan)
{
    (void)plan;
    return cpr_pool_stage(run, NULL);
}
