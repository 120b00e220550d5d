/* Fetches the fibers of many iterations in one pass, and the next batch while this one is in use.
 *
 * Invariants:
 * - A solve's fibers depend on the seed, the iteration and the mode alone. So batches, back ends
 *   and restarts change when they are read, never which they are.
 * - The one exception is a mode so long that the budget cannot hold a few solves' fibers. It gets
 *   one pool, from which each solve draws. */
#pragma once

#include "engine/sampling/gather.h"

typedef struct cpr_schedule {
    uint64_t seed;
    uint64_t samples;               /* for each solve */
    uint64_t pool[CPR_ORDER_LIMIT]; /* fibers, or 0 for a mode that gets fresh ones */
} cpr_schedule;

typedef struct cpr_batch {
    cpr_fibers fibers[CPR_ORDER_LIMIT];
    uint64_t first, count; /* iterations */
    cpr_gather gather;
    cpr_pass pass;
} cpr_batch;

typedef struct cpr_scheduler {
    const cpr_source *source;
    cpr_sweep *sweep;
    cpr_schedule schedule;
    uint64_t end;      /* no iteration from here on is fetched */
    uint64_t capacity; /* iterations in a batch */
    int n_batches;
    cpr_batch batches[2];
    cpr_batch *ready, *filling;
    bool has_iterated;
    struct {
        uint64_t first, count;
    } kept; /* the batch that checkpoints hold: the one in use, or awaited */
    size_t mark;
    cpr_fibers pool[CPR_ORDER_LIMIT];
    cpr_arena arena;
} cpr_scheduler;

size_t cpr_scheduler_least_bytes(const cpr_source *source, size_t samples);
/* With this much, no mode needs a pool. */
size_t cpr_scheduler_fresh_bytes(const cpr_source *source, size_t samples);
/* For iterations [first, end), within `bytes`, which decide whether a mode needs a pool. */
bool cpr_scheduler_open(cpr_scheduler *self, cpr_sweep *sweep, const cpr_source *source,
                        uint64_t seed, size_t samples, uint64_t first, uint64_t end, size_t bytes);
void cpr_scheduler_close(cpr_scheduler *self);

/* The first batch is `ready` but not gathered yet. The caller may add to its gather and its pass,
 * registers what it adds, calls this, and runs the pass. */
bool cpr_scheduler_register(cpr_scheduler *self);
/* Makes the iteration's fibers ready. Iterations must come in order. */
bool cpr_scheduler_await(cpr_scheduler *self, uint64_t iteration);
/* Where they are: fibers from *first on, or else those that *pick_key draws from a pool. */
const cpr_fibers *cpr_scheduler_fibers(const cpr_scheduler *self, uint64_t iteration, int mode,
                                       size_t *first, uint64_t *pick_key);
