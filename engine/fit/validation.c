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
    double *models[2];
    double *work;
} workspace;

static void carve(workspace *space, cpr_arena *arena, const cpr_run *run)
{
    for (int i = 0; i < 2; i++)
        space->models[i] =
            cpr_carve_model(arena, run->data.order, run->data.shape, run->workspace.rank);

    space->places = cpr_carve(arena, HELD_LIMIT, sizeof(place));
    space->work = cpr_carve(arena, cpr_core_work(&run->data, run->workspace.rank), sizeof(double));
    for (int mode = 0; mode < run->data.order; mode++)
        space->held[mode].hits = cpr_carve(arena, HIT_LIMIT, sizeof(cpr_hit));
}

size_t cpr_validation_bytes(cpr_run *run)
{
    return run->candidates.count > 1 ? CPR_BYTES_OF(arena, carve(&(workspace){0}, arena, run)) : 0;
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

/* Finds where the held-out entries lie in these fibers. An entry drawn twice counts once. */
static void find_hits(const cpr_fibers *fibers, const cpr_fibers *entries, place *places,
                      cpr_holdout *held)
{
    size_t count = entries->count;
    for (size_t e = 0; e < count; e++)
        places[e] =
            (place){fiber_number(entries, e, fibers->mode), entries->index[fibers->mode][e]};
    qsort(places, count, sizeof *places, compare_places);

    /* Bisect for each fiber's first held-out entry. */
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

static bool validate_candidate(const cpr_run *run, cpr_fiber_source *fibers,
                               const cpr_fibers *held_entries, const workspace *space,
                               cpr_candidate *candidate)
{
    size_t rank = candidate->model.rank;
    cpr_candidate copy = {
        .model = cpr_factors_at(space->models[0], run->data.order, run->data.shape, rank),
        .previous = cpr_factors_at(space->models[1], run->data.order, run->data.shape, rank),
        .solver = candidate->solver,
        .ridge = candidate->ridge,
        .momentum = {.fit = candidate->outcome.fit}};

    cpr_factors_copy(&copy.model, cpr_candidate_answer(candidate));
    cpr_factors inverses = copy.previous; /* which no iteration has used yet */
    double core_consistency = cpr_core_consistency(
        run->context, fibers->sets[0].fibers, &copy.model, &copy.solver, &inverses, space->work);

    /* A few iterations suffice for the model to forget the held-out entries. */
    cpr_als als = cpr_run_als(run, &fibers->source, "predicting held-out entries");
    als.extrapolates = true;
    als.rules = (cpr_stopping_rules){
        .max_iterations = 30, .tolerance = 1e-6, .calm_iterations = 2, .patience = 5};
    if (!cpr_als_run_afresh(&als, &copy))
        return false;

    cpr_estimate_fit(&run->data, held_entries, &copy.model, NULL, &copy.outcome);
    candidate->outcome.held_out_error = 1 - copy.outcome.fit;
    candidate->outcome.core_consistency = core_consistency;
    candidate->outcome.is_validated = true;
    return true;
}

bool cpr_validate(cpr_run *run, cpr_sampled *sampled, const cpr_fibers *fibers,
                  const cpr_fibers *entries)
{
    workspace space = {0};
    cpr_arena arena = {0};
    if (run->candidates.count == 1)
        return true;

    if (!CPR_ALLOCATE(run->context, &arena, carve(&space, &arena, run)))
        return false;

    cpr_fibers held_entries = *entries;
    held_entries.count =
        cpr_clamp(run->data.entries / ENTRIES_FOR_ONE_HELD, 1, cpr_min(entries->count, HELD_LIMIT));
    for (int mode = 0; mode < run->data.order; mode++)
        find_hits(&fibers[mode], &held_entries, space.places, &space.held[mode]);

    cpr_fiber_source source = cpr_fiber_source_of(sampled, fibers);
    source.sets[0].held = space.held;

    /* Only the best start of each rank is validated. */
    bool ok = true;
    for (size_t first = 0; ok && first < run->candidates.count; first += run->n_starts) {
        cpr_candidate *best = cpr_best_candidate(run, first);
        ok = best->outcome.is_validated || !cpr_is_own_task(run->context, first / run->n_starts) ||
             validate_candidate(run, &source, &held_entries, &space, best);
    }

    cpr_free(arena.base);
    return ok && cpr_exchange_candidates(&run->data, run->candidates, run->n_starts);
}
