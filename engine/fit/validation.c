/* A copy of the model is fitted again without the held-out entries, and then predicts them. */
#include "engine/fit/validation.h"

#include <stdlib.h>

#include "engine/fit/estimate.h"

enum { HELD_LIMIT = CPR_FIT_ENTRIES, ENTRIES_FOR_ONE_HELD = 20, HIT_LIMIT = 2 * HELD_LIMIT };

typedef struct {
    uint64_t fiber; /* its number in C order of the other modes */
    uint32_t position;
} place;

typedef struct {
    cpr_holdout held[CPR_ORDER_LIMIT];
    place *places;
    char *candidate_memory;
    size_t candidate_bytes;
    double *work;
} workspace;

static void carve_candidate(cpr_candidate *candidate, cpr_arena *arena, const cpr_run *run,
                            size_t rank)
{
    cpr_factors_carve(&candidate->model, arena, run->order, run->shape, rank);
    cpr_factors_carve(&candidate->spare, arena, run->order, run->shape, rank);
}

static void carve(workspace *space, cpr_arena *arena, const cpr_run *run)
{
    cpr_arena candidate = {0};
    carve_candidate(&(cpr_candidate){0}, &candidate, run, run->max_rank);
    space->candidate_memory = cpr_carve(arena, space->candidate_bytes = candidate.bytes, 1);
    space->places = cpr_carve(arena, HELD_LIMIT, sizeof(place));
    space->work = cpr_carve(arena, cpr_core_work(run), sizeof(double));
    for (int mode = 0; mode < run->order; mode++)
        space->held[mode].hits = cpr_carve(arena, HIT_LIMIT, sizeof(cpr_hit));
}

size_t cpr_validation_bytes(cpr_run *run)
{
    cpr_arena arena = {0};
    if (run->n_candidates > 1)
        carve(&(workspace){0}, &arena, run);
    return arena.bytes;
}

static uint64_t fiber_number(const cpr_fibers *fibers, size_t j, int own_mode)
{
    uint64_t number = 0;
    for (int mode = 0; mode < fibers->order; mode++)
        if (mode != own_mode)
            number = number * fibers->shape[mode] + fibers->index[mode][j];
    return number;
}

static int compare_places(const void *a, const void *b)
{
    const place *x = a, *y = b;
    return x->fiber != y->fiber ? (x->fiber < y->fiber ? -1 : 1)
                                : (x->position > y->position) - (x->position < y->position);
}

static void find_hits(const cpr_fibers *fibers, const cpr_fibers *entries, place *places,
                      cpr_holdout *held)
{
    size_t count = entries->count;
    for (size_t e = 0; e < count; e++)
        places[e] =
            (place){fiber_number(entries, e, fibers->mode), entries->index[fibers->mode][e]};
    qsort(places, count, sizeof *places, compare_places);
    for (size_t j = 0; j < fibers->count; j++) {
        uint64_t number = fiber_number(fibers, j, fibers->mode);
        size_t low = 0, high = count;
        while (low < high) {
            size_t middle = (low + high) / 2;
            if (places[middle].fiber < number)
                low = middle + 1;
            else
                high = middle;
        }
        for (size_t e = low; e < count && places[e].fiber == number && held->count < HIT_LIMIT; e++)
            if (e == low || places[e].position != places[e - 1].position)
                held->hits[held->count++] = (cpr_hit){(uint32_t)j, places[e].position};
    }
}

static bool validate_candidate(cpr_fiber_source *fibers, const cpr_fibers *held_entries,
                               const workspace *space, cpr_candidate *candidate)
{
    cpr_run *run = fibers->sampled->run;
    cpr_candidate copy = {.solver = candidate->solver, .ridge = candidate->ridge};
    cpr_arena arena = cpr_arena_reuse(space->candidate_memory, space->candidate_bytes);
    carve_candidate(&copy, &arena, run, candidate->model.rank);
    cpr_factors_copy(&copy.model, cpr_candidate_answer(run, candidate));
    double core_consistency = cpr_core_consistency(run, fibers->sets[0].fibers, &copy, space->work);

    const cpr_stopping_rules rules = {
        .max_iterations = 30, .tolerance = 1e-6, .calm_iterations = 2, .patience = 5};
    cpr_als als = cpr_candidate_als(run, &copy, &fibers->source);
    als.momentum.fit = candidate->outcome.fit;
    cpr_convergence_restart(&copy.convergence, &rules);
    if (!cpr_als_iterate(&als, &rules, &copy.convergence, NULL, "predicting held-out entries"))
        return false;
    cpr_estimate_fit(run, held_entries, &copy.model, NULL, &copy.outcome);
    candidate->outcome.held_out_error = 1 - copy.outcome.fit;
    candidate->outcome.core_consistency = core_consistency;
    candidate->outcome.is_validated = true;
    return true;
}

bool cpr_validate(cpr_sampled *sampled, const cpr_fibers *fibers, const cpr_fibers *entries)
{
    cpr_run *run = sampled->run;
    workspace space = {0};
    cpr_arena arena = {.bytes = cpr_validation_bytes(run)};
    if (run->n_candidates == 1)
        return true;
    if (!cpr_arena_open(run->context, &arena))
        return false;
    carve(&space, &arena, run);
    cpr_fibers held_entries = *entries;
    held_entries.count = cpr_clamp(cpr_layout_entries(&run->source->layout) / ENTRIES_FOR_ONE_HELD,
                                   1, cpr_min(entries->count, HELD_LIMIT));
    for (int mode = 0; mode < run->order; mode++)
        find_hits(&fibers[mode], &held_entries, space.places, &space.held[mode]);
    cpr_fiber_source source = cpr_fiber_source_of(sampled, fibers);
    source.sets[0].held = space.held;
    bool ok = true;
    for (size_t first = 0; ok && first < run->n_candidates; first += run->n_starts) {
        cpr_candidate *best = cpr_best_candidate(run, first);
        ok = best->outcome.is_validated || validate_candidate(&source, &held_entries, &space, best);
    }
    cpr_free(arena.base);
    return ok;
}
