#include "io/sweep/sweep.h"

#include <math.h>
#include <string.h>

#include "io/sweep/legs.h"
#include "io/sys/memory.h"
#include "io/sys/thread.h"
#include "kernels/kernels.h"

/* With two, a worker goes on to its next box while the last one waits for its turn. */
enum { RESULTS_A_WORKER = 2 };

typedef struct {
    uint64_t turn;     /* among the wanted boxes */
    uint64_t position; /* among all */
    size_t id;
    unsigned wanted_by; /* a bit for each consumer */
} claim;

typedef struct {
    enum { FREE, COMPUTING, READY } state;
    claim claim;
    void *partial[CPR_CONSUMER_LIMIT];
} result;

typedef struct {
    cpr_sweep *sweep;
    pthread_t thread;
    cpr_reader *reader;
    claim queue[CPR_DEPTH_LIMIT];
    size_t n_claimed, n_taken;
    size_t n_ahead;  /* boxes to keep claimed beyond the next */
    double fed_time; /* when its last read arrived */
    void *source_scratch, *converted, *scratch[CPR_CONSUMER_LIMIT];
    result results[RESULTS_A_WORKER];
} worker;

struct cpr_sweep {
    cpr_source *source;
    cpr_context *context;
    cpr_sweep_cache cache;
    char *memory;
    size_t memory_bytes;
    bool works_alone;

    cpr_pass *pass; /* NULL between passes */
    cpr_box cover;
    bool is_in_leg;
    cpr_leg leg; /* otherwise the whole pass, as the share of one */
    cpr_access access;
    int n_workers, n_threads;
    worker *workers;
    pthread_mutex_t serial_lock; /* held from claim to decode, for a serial source */

    pthread_mutex_t lock; /* guards what follows, the results' states and pass->position */
    pthread_cond_t changed, ended;
    uint64_t next_position, n_turns, next_turn;
    int n_running;
    bool halting, failed, committing;
};

const void *cpr_tile_real(cpr_tile *tile)
{
    if (tile->dtype == cpr_precision_dtype(tile->precision))
        return tile->values;
    if (tile->converted_to != (int)tile->precision)
        cpr_real(tile->precision)
            ->convert(tile->dtype, tile->values, tile->converted, tile->box.entries);
    tile->converted_to = (int)tile->precision;
    return tile->converted;
}

int cpr_count_consumers(const cpr_pass *pass)
{
    int count = 0;
    while (count < CPR_CONSUMER_LIMIT && pass->consumers[count])
        count++;
    return count;
}

void cpr_pass_add(cpr_pass *pass, cpr_consumer *consumer)
{
    pass->consumers[cpr_count_consumers(pass)] = consumer;
}

cpr_box cpr_pass_cover(const cpr_source *source, const cpr_pass *pass)
{
    cpr_box whole = cpr_whole_box(&source->layout);
    return cpr_grid_cover(&source->grid, pass->region ? pass->region : &whole);
}

/* ---- Memory ---- */

static size_t worker_limit(const cpr_source *source)
{
    return cpr_min((size_t)source->context->threads, source->grid.n_boxes);
}

static void carve_worker(worker *self, cpr_arena *arena, const cpr_source *source,
                         const cpr_pass *pass)
{
    bool converts = false;
    self->source_scratch = cpr_carve(arena, source->scratch_bytes, 1);
    for (int i = 0; i < cpr_count_consumers(pass); i++) {
        const cpr_consumer *consumer = pass->consumers[i];
        converts |= consumer->uses_real && source->layout.dtype != CPR_F64;
        self->scratch[i] =
            cpr_carve(arena, cpr_max(consumer->scratch_bytes, CPR_SCRATCH_ZEROED), 1);
        if (self->scratch[i])
            memset(self->scratch[i], 0, CPR_SCRATCH_ZEROED);
        for (int r = 0; r < RESULTS_A_WORKER; r++)
            self->results[r].partial[i] = cpr_carve(arena, consumer->partial_bytes, 1);
    }
    self->converted = cpr_carve(arena, converts ? source->grid.box_entries : 0, sizeof(double));
}

static size_t worker_bytes(const cpr_source *source, const cpr_pass *pass)
{
    cpr_arena arena = {0};
    carve_worker(&(worker){0}, &arena, source, pass);
    return arena.bytes;
}

static size_t bytes_for_a_worker(const cpr_source *source, const cpr_pass *pass)
{
    size_t bytes = worker_bytes(source, pass) + sizeof(worker);
    return bytes + (source->ops->locate
                        ? cpr_reader_bytes(source->max_extents, source->max_located_bytes)
                        : 0);
}

size_t cpr_pass_bytes(const cpr_source *source, const cpr_pass *pass)
{
    return cpr_times(bytes_for_a_worker(source, pass),
                     cpr_min(CPR_PLANNED_THREADS, source->grid.n_boxes));
}

bool cpr_sweep_enable_cache(cpr_sweep *sweep)
{
    return cpr_cache_open(&sweep->cache, sweep->source);
}

bool cpr_sweep_has_cache(const cpr_sweep *sweep)
{
    return sweep->cache.slots != NULL;
}

const void *cpr_sweep_cached_box(const cpr_sweep *sweep, size_t id)
{
    return cpr_cache_find(&sweep->cache, id);
}

bool cpr_sweep_fetch_cached(cpr_sweep *sweep, cpr_box_need *needs, const void *user)
{
    cpr_box cover = cpr_pass_cover(sweep->source, &(cpr_pass){0});
    return cpr_sweep_has_cache(sweep) && cpr_meet(sweep->context, "exchanging held chunks", 0) &&
           cpr_cache_exchange(&sweep->cache, &cover, 0, cover.entries, needs, user);
}

void cpr_sweep_trim(cpr_sweep *sweep)
{
    cpr_free(sweep->memory);
    sweep->memory = NULL;
    sweep->memory_bytes = 0;
}

/* ---- Workers ---- */

static bool claim_next(cpr_sweep *sweep, claim *out)
{
    const cpr_pass *pass = sweep->pass;
    const cpr_grid *grid = &sweep->source->grid;
    int n_consumers = cpr_count_consumers(pass);
    bool found = false;
    pthread_mutex_lock(&sweep->lock);
    while (!found && !sweep->halting && sweep->next_position < sweep->leg.own_end) {
        *out = (claim){.turn = sweep->n_turns, .position = sweep->next_position++};
        out->id = cpr_grid_covered_id(grid, &sweep->cover, out->position);
        if (out->id == CPR_NO_BOX)
            continue;
        cpr_box box = cpr_grid_box(grid, out->id);
        for (int i = 0; i < n_consumers; i++) {
            const cpr_consumer *consumer = pass->consumers[i];
            if (!consumer->wants || consumer->wants(consumer, out->id, &box))
                out->wanted_by |= 1U << i;
        }
        found = out->wanted_by != 0 || n_consumers == 0;
    }
    sweep->n_turns += found;
    pthread_mutex_unlock(&sweep->lock);
    return found;
}

static bool read_ahead(worker *self)
{
    cpr_sweep *sweep = self->sweep;
    const cpr_source *source = sweep->source;
    size_t depth = self->n_ahead + 1;
    for (claim next; self->n_claimed - self->n_taken < depth && claim_next(sweep, &next);) {
        self->queue[self->n_claimed++ % CPR_DEPTH_LIMIT] = next;
        if (!self->reader || cpr_cache_find(&sweep->cache, next.id))
            continue;
        cpr_box box = cpr_grid_box(&source->grid, next.id);
        cpr_extent *extents = cpr_reader_next_extents(self->reader);
        if (!cpr_reader_submit(self->reader, source->ops->locate(source, next.id, &box, extents)))
            return false;
    }
    return true;
}

/* The queue grows a box at a time, so that the workers' claims interleave. It grows long only while
 * reads are late, since a pause must work it off. */
static void *await_read(worker *self)
{
    enum { SHORT_QUEUE = 4, WORK_FOR_A_WAIT = 8 };
    double start = cpr_now(), worked = start - self->fed_time;
    void *located = cpr_reader_await(self->reader);
    self->fed_time = cpr_now();
    if (self->n_ahead < SHORT_QUEUE || (self->fed_time - start) * WORK_FOR_A_WAIT > worked)
        self->n_ahead = cpr_min(self->n_ahead + 1, self->sweep->access.depth - 1);
    return located;
}

static const void *fetch(worker *self, size_t id, const cpr_box *box)
{
    cpr_sweep *sweep = self->sweep;
    cpr_source *source = sweep->source;
    const void *kept = cpr_cache_find(&sweep->cache, id);
    if (kept)
        return kept;
    void *located = self->reader ? await_read(self) : NULL;
    if (self->reader && !located)
        return NULL;
    const void *values = source->ops->decode(source, id, box, located, self->source_scratch);
    size_t bytes = box->entries * cpr_dtype_bytes(source->layout.dtype);
    if (!source->is_scratch)
        sweep->context->bytes_decoded += box->entries * cpr_counted_entry_bytes(source);
    if (values)
        cpr_cache_keep(&sweep->cache, id, values, bytes);
    return values;
}

/* Leaves tile->values NULL when no box is left. */
static bool take_box(worker *self, claim *taken, cpr_tile *tile)
{
    cpr_sweep *sweep = self->sweep;
    const cpr_source *source = sweep->source;
    if (source->serial)
        pthread_mutex_lock(&sweep->serial_lock);
    bool ok = sweep->context->failure == CPR_NO_FAILURE || sweep->context->failure == CPR_CANCELLED;
    ok = ok && read_ahead(self);
    if (ok && self->n_taken < self->n_claimed) {
        *taken = self->queue[self->n_taken++ % CPR_DEPTH_LIMIT];
        *tile = (cpr_tile){.box = cpr_grid_box(&source->grid, taken->id),
                           .id = taken->id,
                           .dtype = source->layout.dtype,
                           .precision = source->layout.dtype == CPR_F64 ? CPR_DOUBLE
                                                                        : sweep->pass->precision,
                           .converted = self->converted,
                           .converted_to = -1};
        tile->values = fetch(self, tile->id, &tile->box);
        ok = tile->values != NULL;
    }
    if (source->serial)
        pthread_mutex_unlock(&sweep->serial_lock);
    return ok;
}

static result *reserve_result(worker *self)
{
    cpr_sweep *sweep = self->sweep;
    result *slot = &self->results[self->n_taken % RESULTS_A_WORKER];
    pthread_mutex_lock(&sweep->lock);
    while (slot->state != FREE && !sweep->failed)
        pthread_cond_wait(&sweep->changed, &sweep->lock);
    if (sweep->failed)
        slot = NULL;
    else
        slot->state = COMPUTING;
    pthread_mutex_unlock(&sweep->lock);
    return slot;
}

static result *result_in_turn(cpr_sweep *sweep)
{
    for (int w = 0; w < sweep->n_workers; w++)
        for (int r = 0; r < RESULTS_A_WORKER; r++) {
            result *slot = &sweep->workers[w].results[r];
            if (slot->state == READY && slot->claim.turn == sweep->next_turn)
                return slot;
        }
    return NULL;
}

static bool commit(cpr_sweep *sweep, const result *slot)
{
    cpr_box box = cpr_grid_box(&sweep->source->grid, slot->claim.id);
    for (int i = 0; i < cpr_count_consumers(sweep->pass); i++) {
        cpr_consumer *consumer = sweep->pass->consumers[i];
        if (slot->claim.wanted_by >> i & 1 && consumer->commit &&
            !consumer->commit(consumer, slot->claim.id, &box, slot->partial[i]))
            return false;
        if (consumer->close && sweep->leg.has_whole_bands)
            consumer->close(consumer, slot->claim.id, &box);
    }
    return true;
}

/* Whoever finds nobody committing commits every result whose turn has come. */
static bool hand_in(cpr_sweep *sweep, result *slot)
{
    bool ok = true;
    pthread_mutex_lock(&sweep->lock);
    slot->state = READY;
    while (!sweep->committing && !sweep->failed && (slot = result_in_turn(sweep))) {
        sweep->committing = true;
        pthread_mutex_unlock(&sweep->lock);
        ok = commit(sweep, slot);
        pthread_mutex_lock(&sweep->lock);
        sweep->failed |= !ok;
        sweep->committing = false;
        sweep->pass->position = slot->claim.position + 1;
        sweep->next_turn++;
        slot->state = FREE;
        pthread_cond_broadcast(&sweep->changed);
    }
    pthread_mutex_unlock(&sweep->lock);
    return ok;
}

static bool process_boxes(worker *self)
{
    const cpr_pass *pass = self->sweep->pass;
    for (;;) {
        claim taken;
        cpr_tile tile = {0};
        if (!take_box(self, &taken, &tile))
            return false;
        if (!tile.values)
            return true;
        result *slot = reserve_result(self);
        if (!slot)
            return false;
        slot->claim = taken;
        for (int i = 0; i < cpr_count_consumers(pass); i++) {
            const cpr_consumer *consumer = pass->consumers[i];
            if (taken.wanted_by >> i & 1 &&
                !consumer->compute(consumer, &tile, self->scratch[i], slot->partial[i]))
                return false;
        }
        if (!hand_in(self->sweep, slot))
            return false;
    }
}

static void *work(void *argument)
{
    worker *self = argument;
    cpr_sweep *sweep = self->sweep;
    if (sweep->access.file)
        self->reader = cpr_reader_open(&sweep->access);
    bool ok = (self->reader || !sweep->access.file) && process_boxes(self);
    cpr_reader_close(self->reader);
    pthread_mutex_lock(&sweep->lock);
    if (!ok)
        sweep->failed = sweep->halting = true;
    sweep->n_running--;
    pthread_cond_broadcast(&sweep->changed);
    pthread_cond_signal(&sweep->ended);
    pthread_mutex_unlock(&sweep->lock);
    return NULL;
}

/* ---- Control ---- */

cpr_sweep *cpr_sweep_open(cpr_source *source)
{
    cpr_sweep *sweep = cpr_alloc(source->context, 1, sizeof *sweep);
    if (!sweep)
        return NULL;
    sweep->source = source;
    sweep->context = source->context;
    pthread_mutex_init(&sweep->serial_lock, NULL);
    pthread_mutex_init(&sweep->lock, NULL);
    pthread_cond_init(&sweep->changed, NULL);
    pthread_cond_init(&sweep->ended, NULL);
    sweep->workers = cpr_alloc(source->context, worker_limit(source), sizeof(worker));
    if (sweep->workers)
        return sweep;
    cpr_sweep_close(sweep);
    return NULL;
}

void cpr_sweep_close(cpr_sweep *sweep)
{
    if (!sweep)
        return;
    cpr_sweep_halt(sweep);
    pthread_cond_destroy(&sweep->ended);
    pthread_cond_destroy(&sweep->changed);
    pthread_mutex_destroy(&sweep->lock);
    pthread_mutex_destroy(&sweep->serial_lock);
    cpr_free(sweep->workers);
    cpr_free(sweep->memory);
    cpr_cache_close(&sweep->cache);
    cpr_free(sweep);
}

void cpr_sweep_work_alone(cpr_sweep *sweep, bool is_alone)
{
    sweep->works_alone = is_alone;
}

static bool choose_access(cpr_sweep *sweep)
{
    const cpr_source *source = sweep->source;
    if (cpr_cache_is_full(&sweep->cache))
        return true;
    if (source->ops->locate && !cpr_access_open(&sweep->access, source->file, source->max_extents,
                                                source->max_located_bytes))
        return false;
    if (!source->is_scratch)
        sweep->context->backend_used =
            source->ops->locate ? sweep->access.backend : source->backend;
    return true;
}

static bool prepare(cpr_sweep *sweep, cpr_pass *pass)
{
    const cpr_source *source = sweep->source;
    size_t affordable =
        (cpr_memory_left(sweep->context) + sweep->memory_bytes) / bytes_for_a_worker(source, pass);
    sweep->n_workers = (int)cpr_min(cpr_min(worker_limit(source), sweep->cover.entries),
                                    cpr_max(affordable, CPR_PLANNED_THREADS));
    size_t bytes = cpr_times(worker_bytes(source, pass), (size_t)sweep->n_workers);
    if (bytes > sweep->memory_bytes) {
        cpr_sweep_trim(sweep);
        sweep->memory = cpr_alloc(sweep->context, bytes, 1);
        if (!sweep->memory)
            return false;
        sweep->memory_bytes = bytes;
    }
    cpr_arena arena = cpr_arena_reuse(sweep->memory, sweep->memory_bytes);
    for (int w = 0; w < sweep->n_workers; w++) {
        sweep->workers[w] = (worker){.sweep = sweep};
        carve_worker(&sweep->workers[w], &arena, source, pass);
    }
    sweep->pass = pass;
    sweep->context->running_sweep = sweep;
    sweep->context->pause_sweep = cpr_sweep_pause;
    sweep->context->resume_sweep = cpr_sweep_proceed;
    sweep->next_position = pass->position;
    sweep->n_turns = sweep->next_turn = 0;
    sweep->n_running = sweep->n_threads = 0;
    sweep->halting = false;
    sweep->failed = !choose_access(sweep);
    return !sweep->failed;
}

static bool start_workers(cpr_sweep *sweep, cpr_pass *pass)
{
    if (!prepare(sweep, pass))
        return false;
    /* A thread costs more than a small box does. */
    bool is_slight = sweep->cover.entries == 1 && !sweep->source->spool;
    pthread_mutex_lock(&sweep->lock);
    while (!is_slight && sweep->n_threads < sweep->n_workers) {
        worker *next = &sweep->workers[sweep->n_threads];
        if (!cpr_thread_start(&next->thread, sweep->n_threads + 1, work, next))
            break;
        sweep->n_threads++;
    }
    sweep->n_running = sweep->n_threads ? sweep->n_threads : 1;
    pthread_mutex_unlock(&sweep->lock);
    if (sweep->n_threads == 0)
        work(&sweep->workers[0]);
    return true;
}

static bool is_in_own_share(const void *user, uint64_t position, size_t id)
{
    (void)id;
    const cpr_leg *leg = user;
    return leg->own_first <= position && position < leg->own_end;
}

static bool start_leg(cpr_sweep *sweep, cpr_pass *pass, bool is_first)
{
    cpr_leg *leg = &sweep->leg;
    /* The processes must agree on whether they hold boxes, too. */
    uint64_t state =
        (is_first ? cpr_state_fingerprint(sweep->context) : 0) + cpr_sweep_has_cache(sweep);
    if (!cpr_leg_begin(leg, sweep->source, &sweep->cover, pass, state))
        return false;
    /* An earlier pass may have been divided otherwise. */
    if (cpr_sweep_has_cache(sweep))
        cpr_cache_exchange(&sweep->cache, &sweep->cover, leg->first, leg->end, is_in_own_share,
                           leg);
    return start_workers(sweep, pass);
}

bool cpr_sweep_start(cpr_sweep *sweep, cpr_pass *pass)
{
    sweep->cover = cpr_pass_cover(sweep->source, pass);
    uint64_t end = sweep->cover.entries;
    if (pass->position > end)
        return cpr_fail_checkpoint(sweep->context, "position");
    sweep->leg = (cpr_leg){.end = end, .own_end = end, .has_whole_bands = true};
    sweep->is_in_leg =
        !sweep->works_alone && pass->position < end && cpr_is_shared(sweep->context, pass);
    return sweep->is_in_leg ? start_leg(sweep, pass, true) : start_workers(sweep, pass);
}

bool cpr_sweep_pause(cpr_sweep *sweep)
{
    pthread_mutex_lock(&sweep->lock);
    sweep->halting = true;
    pthread_mutex_unlock(&sweep->lock);
    for (int w = 0; w < sweep->n_threads; w++)
        pthread_join(sweep->workers[w].thread, NULL);
    sweep->n_threads = 0;
    cpr_access_close(&sweep->access);
    if (!sweep->failed)
        sweep->pass->position = sweep->next_position;
    return !sweep->failed;
}

bool cpr_sweep_proceed(cpr_sweep *sweep)
{
    return start_workers(sweep, sweep->pass);
}

bool cpr_sweep_halt(cpr_sweep *sweep)
{
    if (!sweep->pass)
        return true;
    bool ok = cpr_sweep_pause(sweep);
    sweep->pass = NULL;
    sweep->context->running_sweep = NULL;
    /* What further workers took may be planned for something else. */
    if (sweep->n_workers > CPR_PLANNED_THREADS &&
        cpr_memory_left(sweep->context) < sweep->context->budget_bytes / 2)
        cpr_sweep_trim(sweep);
    return ok;
}

/* Waits a moment. True while workers are running. */
static bool is_running(cpr_sweep *sweep, uint64_t *position)
{
    enum { SECOND_NS = 1000000000 };
    double chosen = sweep->context->checkpoint_seconds;
    long moment_ns = (long)(SECOND_NS * (chosen == 0 ? 0.05 : fmin(fmax(chosen, 0.001), 0.05)));
    struct timespec deadline;
    clock_gettime(CLOCK_REALTIME, &deadline);
    deadline.tv_sec += (deadline.tv_nsec + moment_ns) / SECOND_NS;
    deadline.tv_nsec = (deadline.tv_nsec + moment_ns) % SECOND_NS;
    pthread_mutex_lock(&sweep->lock);
    if (sweep->n_running > 0)
        pthread_cond_timedwait(&sweep->ended, &sweep->lock, &deadline);
    bool running = sweep->n_running > 0;
    *position = sweep->pass->position;
    pthread_mutex_unlock(&sweep->lock);
    return running;
}

static cpr_step step_at(const cpr_sweep *sweep, const cpr_pass *pass, uint64_t own_position)
{
    const cpr_layout *layout = &sweep->source->layout;
    size_t bytes = pass->region ? pass->region->entries * cpr_dtype_bytes(layout->dtype)
                                : cpr_layout_bytes(layout);
    /* The other processes are taken to keep pace. */
    const cpr_leg *leg = &sweep->leg;
    double left = (double)(leg->own_end - own_position) * (double)(leg->end - leg->first) /
                  (double)cpr_max(leg->own_end - leg->own_first, 1);
    double share = ((double)leg->end - left) / (double)sweep->cover.entries;
    return (cpr_step){pass->phase, "bytes", pass->phase_done + (uint64_t)(share * (double)bytes),
                      pass->phase_total ? pass->phase_total : bytes, NAN};
}

static bool await_workers(cpr_sweep *sweep)
{
    bool ok = true;
    for (uint64_t position; ok && is_running(sweep, &position);) {
        cpr_step step = step_at(sweep, sweep->pass, position);
        if (sweep->is_in_leg)
            cpr_show_step(sweep->context, step);
        else
            ok = cpr_report_step(sweep->context, step);
    }
    return cpr_sweep_halt(sweep) && ok;
}

static bool finish_legs(cpr_sweep *sweep)
{
    for (cpr_pass *pass = sweep->pass;;) {
        /* A failure is in the context, and the end of the leg tells the others. */
        await_workers(sweep);
        if (!cpr_leg_end(&sweep->leg, sweep->source, &sweep->cover, pass))
            return false;
        bool ok = cpr_report_step(sweep->context, step_at(sweep, pass, sweep->leg.own_end));
        if (!ok || pass->position == sweep->cover.entries)
            return ok;
        if (!start_leg(sweep, pass, false))
            return false;
    }
}

bool cpr_sweep_finish(cpr_sweep *sweep)
{
    return sweep->is_in_leg ? finish_legs(sweep) : await_workers(sweep);
}

bool cpr_sweep_run(cpr_sweep *sweep, cpr_pass *pass)
{
    return cpr_sweep_start(sweep, pass) && cpr_sweep_finish(sweep);
}

bool cpr_sweep_once(cpr_source *source, cpr_pass *pass)
{
    cpr_sweep *sweep = cpr_sweep_open(source);
    bool ok = sweep && cpr_sweep_run(sweep, pass);
    cpr_sweep_close(sweep);
    return ok;
}
