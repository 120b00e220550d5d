#include "engine/sampling/scheduler.h"

#include <string.h>

#include "io/sys/peers.h"
#include "kernels/random.h"

/* With fewer iterations than this in memory, fresh samples cost as many passes as exact ALS. */
static const size_t LEAST_ITERATIONS = 4;
/* Every budget is asked for this much, so that ordinary shapes never need a pool. */
static const size_t FRESH_BYTES = 16 * CPR_MIB;
/* A batch this large serves so many iterations that a larger one would save little reading. */
static const size_t BATCH_BYTES_LIMIT = CPR_GIB;

/* The index of lines that each set of fibers carries, at most. */
static size_t overhead_bytes(const cpr_source *source)
{
    return 3 * (size_t)source->layout.order *
           (source->grid.n_boxes * sizeof(uint32_t) + 4 * CPR_KIB);
}

/* What the fibers of one solve take, rounded up. */
static size_t solve_bytes(const cpr_source *source, size_t samples, int mode)
{
    return cpr_times(samples, cpr_fiber_bytes(&source->layout, mode)) / CPR_ORDER_LIMIT *
               CPR_ORDER_LIMIT +
           CPR_ORDER_LIMIT;
}

/* What the fresh fibers of one iteration take. */
static size_t iteration_bytes(const cpr_source *source, const cpr_schedule *schedule)
{
    size_t bytes = 0;
    for (int mode = 0; mode < source->layout.order; mode++)
        if (!schedule->pool[mode])
            bytes = cpr_min(bytes + solve_bytes(source, schedule->samples, mode), CPR_HUGE);
    return bytes;
}

size_t cpr_scheduler_least_bytes(const cpr_source *source, size_t samples)
{
    size_t once = iteration_bytes(source, &(cpr_schedule){.samples = samples});
    return overhead_bytes(source) + cpr_max(once, cpr_min(LEAST_ITERATIONS * once, FRESH_BYTES));
}

size_t cpr_scheduler_fresh_bytes(const cpr_source *source, size_t samples)
{
    size_t once = iteration_bytes(source, &(cpr_schedule){.samples = samples});
    return overhead_bytes(source) + LEAST_ITERATIONS * once;
}

/* Decides which modes get a pool, and of what size. */
static cpr_schedule plan_schedule(const cpr_source *source, uint64_t seed, size_t samples,
                                  size_t bytes)
{
    const cpr_layout *layout = &source->layout;
    cpr_schedule schedule = {.seed = seed, .samples = samples};
    bytes = cpr_less(bytes, overhead_bytes(source));

    size_t pooled_bytes = 0, fresh_bytes = iteration_bytes(source, &schedule);
    if (LEAST_ITERATIONS * fresh_bytes <= bytes)
        return schedule;

    /* The longest modes go first, until the rest can look ahead in a quarter of the room. */
    while (fresh_bytes > 0 && (LEAST_ITERATIONS * fresh_bytes > bytes / 4 ||
                               pooled_bytes + LEAST_ITERATIONS * fresh_bytes > bytes)) {
        int longest = -1;
        for (int axis = 0; axis < layout->order; axis++)
            if (!schedule.pool[layout->mode[axis]] &&
                (longest < 0 || layout->size[axis] > layout->size[longest]))
                longest = axis;

        schedule.pool[layout->mode[longest]] = samples;
        pooled_bytes += solve_bytes(source, samples, layout->mode[longest]);
        fresh_bytes = iteration_bytes(source, &schedule);
    }

    /* The pools grow alike, to fill what the fresh fibers leave. */
    size_t room = cpr_max(fresh_bytes ? bytes / 4 * 3 : bytes, pooled_bytes);
    double growth = (double)room / (double)pooled_bytes;
    for (int mode = 0; mode < layout->order; mode++)
        schedule.pool[mode] = (uint64_t)((double)schedule.pool[mode] * growth);
    return schedule;
}

static void carve(cpr_scheduler *self, cpr_arena *arena)
{
    const cpr_layout *layout = &self->source->layout;
    const cpr_grid *grid = &self->source->grid;
    for (int mode = 0; mode < layout->order; mode++) {
        size_t pool = self->schedule.pool[mode];
        if (pool)
            cpr_fibers_carve(&self->pool[mode], arena, layout, grid, mode, pool);
        for (int b = 0; !pool && b < self->n_batches; b++)
            cpr_fibers_carve(&self->batches[b].fibers[mode], arena, layout, grid, mode,
                             self->capacity * self->schedule.samples);
    }
}

static size_t pool_bytes(const cpr_source *source, const cpr_schedule *schedule)
{
    size_t bytes = 0;
    for (int mode = 0; mode < source->layout.order; mode++)
        bytes =
            cpr_min(bytes + cpr_times(schedule->pool[mode], cpr_fiber_bytes(&source->layout, mode)),
                    CPR_HUGE);
    return bytes;
}

static void size_batches(cpr_scheduler *self, uint64_t first, size_t bytes)
{
    const cpr_source *source = self->source;
    bytes = cpr_less(bytes, overhead_bytes(source) + pool_bytes(source, &self->schedule));

    /* Past half the tensor's size, a batch costs more to gather than another pass does to read. */
    bytes = cpr_min(bytes, cpr_clamp(cpr_layout_bytes(&source->layout) / 2, 4 * FRESH_BYTES,
                                     BATCH_BYTES_LIMIT));

    /* One batch if all the iterations fit. Otherwise two: one in use while the other fills. */
    size_t each = iteration_bytes(source, &self->schedule);
    size_t wanted = cpr_max(cpr_less(self->end, first), 1);
    size_t room =
        each ? cpr_min(bytes / each, CPR_FIBER_COUNT_LIMIT / self->schedule.samples) : wanted;
    self->n_batches = wanted <= room ? 1 : 2;
    self->capacity = wanted <= room ? wanted : cpr_max(room / 2, 1);
}

/* Takes up a checkpoint's pools and batch where the budget and the cap still suit them. */
static bool plan_or_resume(cpr_scheduler *self, uint64_t seed, size_t samples, uint64_t first,
                           size_t bytes)
{
    const cpr_source *source = self->source;
    cpr_context *context = source->context;
    cpr_schedule *schedule = &self->schedule, fresh = plan_schedule(source, seed, samples, bytes);

    /* When a run resumes, registering replaces these with the checkpoint's values. */
    *schedule = fresh;
    if (!cpr_checkpoint_register(context, "schedule", schedule, sizeof *schedule) ||
        !cpr_checkpoint_register(context, "batch", &self->kept, sizeof self->kept))
        return false;

    bool suits = schedule->seed == seed && schedule->samples == samples &&
                 overhead_bytes(source) + pool_bytes(source, schedule) +
                         2 * iteration_bytes(source, schedule) <=
                     bytes;
    if (!suits)
        *schedule = fresh;

    /* The checkpoint's batch serves if it holds iteration `first` and would be cut the same now. */
    size_batches(self, self->kept.first, bytes);
    if (suits && self->kept.first <= first && first - self->kept.first < self->kept.count &&
        self->kept.count == cpr_min(self->capacity, cpr_less(self->end, self->kept.first)))
        return true;

    cpr_stop_restoring(context);
    self->kept.first = first;
    size_batches(self, first, bytes);
    return true;
}

void cpr_scheduler_close(cpr_scheduler *self)
{
    if (self->sweep)
        cpr_sweep_halt(self->sweep);
    cpr_arena_close(&self->arena);
}

/* Processes combine their fibers bit by bit, so nothing of an earlier batch may lie among them. */
static void empty_batch(const cpr_scheduler *self, cpr_batch *batch)
{
    batch->pass.position = 0;
    for (int mode = 0; mode < self->source->layout.order; mode++)
        if (!self->schedule.pool[mode])
            memset(batch->fibers[mode].values, 0, cpr_fibers_value_bytes(&batch->fibers[mode]));
}

static void draw_batch(const cpr_scheduler *self, cpr_batch *batch, uint64_t first)
{
    const cpr_source *source = self->source;
    size_t samples = self->schedule.samples;
    batch->first = first;
    batch->count = cpr_min(self->capacity, cpr_less(self->end, first));
    batch->pass = (cpr_pass){.phase = "gathering fibers", .consumers = {&batch->gather.consumer}};
    cpr_gather_init(&batch->gather, &source->layout, &source->grid);

    for (int mode = 0; mode < source->layout.order; mode++) {
        if (self->schedule.pool[mode])
            continue;

        cpr_fibers *fibers = &batch->fibers[mode];
        fibers->count = batch->count * samples;
        for (size_t i = 0; i < batch->count; i++)
            cpr_fibers_draw(fibers, i * samples, samples,
                            cpr_key(self->schedule.seed, CPR_DRAW_FIBERS, first + i, mode));
        cpr_gather_add(&batch->gather, fibers);
    }
}

bool cpr_scheduler_open(cpr_scheduler *self, cpr_sweep *sweep, const cpr_source *source,
                        uint64_t seed, size_t samples, uint64_t first, uint64_t end, size_t bytes)
{
    *self = (cpr_scheduler){.source = source, .sweep = sweep, .end = end, .ready = self->batches};
    if (!plan_or_resume(self, seed, samples, first, bytes))
        return false;

    if (!CPR_ALLOCATE(source->context, &self->arena, carve(self, &self->arena)))
        return false;

    /* The pools are gathered once, in the first batch's pass. */
    draw_batch(self, self->ready, self->kept.first);
    for (int mode = 0; mode < source->layout.order; mode++) {
        cpr_fibers *pool = &self->pool[mode];
        if (!self->schedule.pool[mode])
            continue;

        cpr_fibers_draw(pool, 0, pool->count, cpr_key(seed, CPR_DRAW_POOL, 0, mode));
        cpr_gather_add(&self->ready->gather, pool);
        if (!cpr_fibers_register(pool, source->context, cpr_checkpoint_register_bulk, "pool"))
            return false;
    }
    return true;
}

bool cpr_scheduler_register(cpr_scheduler *self)
{
    cpr_context *context = self->source->context;
    cpr_batch *batch = self->ready;
    self->mark = cpr_checkpoint_mark(context);
    self->kept.first = batch->first;
    self->kept.count = batch->count;

    bool ok = cpr_register_position(cpr_checkpoint_register_bulk, context, &batch->pass);
    for (int mode = 0; ok && mode < self->source->layout.order; mode++)
        ok = cpr_fibers_register(&batch->fibers[mode], context, cpr_checkpoint_register_bulk,
                                 "fibers");

    /* A single process, which fills a later batch over an earlier one, may have saved it. */
    if (ok && !self->has_iterated && batch->first > 0 && cpr_has_peers(context) &&
        batch->pass.position < cpr_pass_cover(self->source, &batch->pass).entries)
        empty_batch(self, batch);
    return ok;
}

bool cpr_scheduler_await(cpr_scheduler *self, uint64_t iteration)
{
    self->has_iterated = true;

    /* When the batch in use is spent, the other takes its place, in checkpoints too. */
    if (iteration == self->ready->first + self->ready->count) {
        self->ready = self->filling;
        self->filling = NULL;
        cpr_checkpoint_release(self->source->context, self->mark);
        if (!cpr_scheduler_register(self) || !cpr_sweep_finish(self->sweep))
            return false;
    }

    /* Start gathering the next batch in the background. */
    uint64_t next = self->ready->first + self->ready->count;
    if (self->filling || next >= self->end)
        return true;

    self->filling = &self->batches[self->ready == self->batches];
    draw_batch(self, self->filling, next);
    if (cpr_has_peers(self->source->context))
        empty_batch(self, self->filling);
    return cpr_sweep_start(self->sweep, &self->filling->pass);
}

const cpr_fibers *cpr_scheduler_fibers(const cpr_scheduler *self, uint64_t iteration, int mode,
                                       size_t *first, uint64_t *pick_key)
{
    bool is_pooled = self->schedule.pool[mode] > 0;
    *first = is_pooled ? 0 : (iteration - self->ready->first) * self->schedule.samples;
    /* The low bit keeps a pool's key from being 0, which means fresh fibers. */
    *pick_key = is_pooled ? cpr_key(self->schedule.seed, CPR_DRAW_PICKS, iteration, mode) | 1 : 0;
    return is_pooled ? &self->pool[mode] : &self->ready->fibers[mode];
}
