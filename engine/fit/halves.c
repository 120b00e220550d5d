#include "engine/fit/halves.h"

#include <string.h>

#include "engine/fit/half_fibers.h"
#include "engine/fit/pool_draw.h"
#include "engine/fit/refine.h"
#include "engine/model/matching.h"
#include "kernels/kernels.h"
#include "kernels/random.h"

typedef struct {
    cpr_rider rider;
    cpr_run *run;
    int mode;
    size_t reserved_bytes;

    size_t count[CPR_ORDER_LIMIT];
    cpr_pool pool;
    cpr_importance *importances;
    cpr_gather gather;
    bool has_boarded_late; /* so the pass misses some fibers */
    cpr_arena arena;       /* empty unless it is on board */

    cpr_fibers half[CPR_ORDER_LIMIT];
    cpr_run half_run;
    cpr_refiner refiner;
    cpr_candidate candidate;
    double *models[3]; /* of each half, and a spare */
    cpr_matching matching[2];
} halves;

static void carve(halves *self, cpr_arena *arena)
{
    cpr_run *run = self->run;
    const cpr_data *data = &run->data;
    size_t rank = run->workspace.rank;
    cpr_pool_carve(&self->pool, arena, data->source, self->count);
    self->importances = cpr_importances_carve(run, arena);
    cpr_half_fibers_carve(self->half, arena, &data->source->layout, self->mode, self->count);

    /* The pass is not done with the run's solvers and workspace. */
    size_t rows = cpr_equation_rows(rank, data->totals.n_missing);
    self->half_run.workspace =
        (cpr_workspace){rank, cpr_carve(arena, cpr_times(rows, data->longest), sizeof(double)),
                        cpr_carve(arena, 2 * rank * rank, sizeof(double))};
    cpr_solver_carve(&self->candidate.solver, arena, rank);
    self->half_run.data = *data;
    self->half_run.constraints = run->constraints;
    cpr_refiner_carve(&self->refiner, arena, &self->half_run, data->shape);
    for (int i = 0; i < 3; i++)
        self->models[i] = cpr_carve_model(arena, data->order, data->shape, rank);
    for (int i = 0; i < 2; i++)
        cpr_matching_carve(&self->matching[i], arena, rank, rank);
}

static size_t bytes_with(halves *self, size_t fiber_bytes)
{
    /* Each half should have as many fibers as a whole pool. */
    cpr_choose_pool_counts(self->run, fiber_bytes, 2, self->count);
    return CPR_BYTES_OF(arena, carve(self, arena)) +
           cpr_sampled_bytes(&self->run->data, self->run->workspace.rank);
}

size_t cpr_halves_least_bytes(cpr_run *run)
{
    if (!run->options.split_half)
        return 0;
    halves self = {.run = run, .mode = __builtin_ctz(run->options.split_half)};
    return sizeof self + bytes_with(&self, 0) + cpr_data_gather_bytes(&run->data);
}

/* ---- Fitting and comparing ---- */

static bool is_wanted(const cpr_candidate *best)
{
    return isnan(best->split_half[0]);
}

/* The run as it would be for that half alone. */
static void narrow_run(halves *self, double squared_norm)
{
    cpr_run *half = &self->half_run;
    cpr_workspace workspace = half->workspace;
    *half = *self->run;
    half->workspace = workspace;
    half->cursor.is_midway = false;
    half->rules = cpr_auto_method.default_rules;
    half->options.tolerance = 0;
    half->options.start = CPR_START_AUTO;
    if (!half->options.fixed)
        half->options.start_model = NULL;

    cpr_data *data = &half->data;
    double missing_share = 1 - cpr_observed_share(data);
    data->shape[self->mode] = self->half[0].shape[self->mode];
    data->entries = cpr_product(data->shape, 0, data->order);
    data->totals.squared_norm = squared_norm;
    data->totals.n_missing = (uint64_t)ceil(missing_share * (double)(data->entries - 1));
}

/* It starts from the whole model, and then searches as any fit does. */
static bool fit_half(halves *self, cpr_sampled *sampled, const cpr_candidate *whole, int which)
{
    const cpr_factors *start = cpr_candidate_answer(whole);
    cpr_half_fibers_fill(self->half, self->pool.fibers, self->mode, self->run->options.seed, which);
    cpr_fiber_source fibers = cpr_fiber_source_of(sampled, self->half);
    const cpr_fibers *last = &self->half[start->order - 1];
    double scale = last->root_weight ? 1 : cpr_fibers_scale(last, cpr_max(last->count, 1));
    narrow_run(self, scale * fibers.sets[0].squared_norm);

    const cpr_data *data = &self->half_run.data;
    cpr_candidate *half = &self->candidate;
    *half = (cpr_candidate){
        .seed = cpr_random(whole->seed, CPR_MAX_MODELS - 1 - (uint64_t)which),
        .is_first = !self->run->options.fixed,
        .model = cpr_factors_at(self->models[which], data->order, data->shape, start->rank),
        .previous = cpr_factors_at(self->models[2], data->order, data->shape, start->rank),
        .solver = half->solver};
    half->solver.rank = start->rank;
    half->solver.constraints = whole->solver.constraints;
    half->solver.scratch = whole->solver.scratch;
    cpr_half_model(start, self->mode, self->run->options.seed, which, &half->model);

    /* A half without data reproduces nothing. */
    if (!(data->totals.squared_norm > 0)) {
        memset(half->model.weights, 0, start->rank * sizeof(double));
        return true;
    }
    self->refiner.source = &fibers.source;
    return cpr_refiner_fit(&self->refiner, half, true, "fitting the halves");
}

static double congruence(const cpr_factors *a, size_t r, const cpr_factors *b, size_t s,
                         int skipped)
{
    double least = a->weights[r] > 0 && b->weights[s] > 0;
    for (int mode = 0; mode < a->order; mode++) {
        size_t size = a->size[mode];
        if (mode != skipped)
            least = fmin(
                least, fabs(cpr_dot(a->factor[mode] + r * size, b->factor[mode] + s * size, size)));
    }
    return least;
}

/* Each component's partners in the halves must be like each other, and like it, in every mode. */
static bool compare_halves(halves *self, cpr_sampled *sampled, cpr_candidate *whole)
{
    const cpr_factors *model = cpr_candidate_answer(whole);
    cpr_factors half[2];
    for (int which = 0; which < 2; which++) {
        if (!fit_half(self, sampled, whole, which))
            return false;
        half[which] = self->candidate.model;
        cpr_match_by_weight(&self->matching[which], model, &half[which], self->mode);
    }

    for (size_t r = 0; r < model->rank; r++) {
        size_t first = self->matching[0].partner[r], second = self->matching[1].partner[r];
        whole->split_half[r] = fmin(congruence(&half[0], first, &half[1], second, self->mode),
                                    fmin(congruence(model, r, &half[0], first, self->mode),
                                         congruence(model, r, &half[1], second, self->mode)));
    }
    return true;
}

/* ---- Riding ---- */

static bool is_any_wanted(const cpr_run *run)
{
    bool is = false;
    for (size_t first = 0; first < run->candidates.count; first += run->n_starts)
        is |= is_wanted(cpr_best_candidate(run, first));
    return is;
}

/* Nothing of this is in a checkpoint. The draw follows from the models, which the pass leaves as
 * they are, so a resumed pass draws the same fibers, and only has to read the first of them again.
 */
static bool board(cpr_rider *rider, cpr_pass *pass)
{
    halves *self = (halves *)rider;
    cpr_run *run = self->run;
    cpr_source *source = run->data.source;
    if (!is_any_wanted(run))
        return true;

    cpr_source_unreserve(source, self->reserved_bytes);
    self->reserved_bytes = 0;
    cpr_sweep_trim(run->data.sweep);
    size_t beside = bytes_with(self, 0) +
                    cpr_max(cpr_pass_bytes(source, pass), cpr_data_gather_bytes(&run->data));
    size_t room = cpr_room_for_samples(cpr_less(cpr_memory_for_plans(run->context), beside));
    bytes_with(self, room / 2);
    if (!CPR_ALLOCATE(run->context, &self->arena, carve(self, &self->arena)) ||
        !cpr_draw_pool(run, &self->candidate.solver, &self->pool, self->importances))
        return false;

    cpr_gather_init(&self->gather, &source->layout, &source->grid);
    for (int mode = 0; mode < run->data.order; mode++) {
        if (!self->pool.fibers[mode].root_weight)
            cpr_fibers_enumerate(&self->pool.fibers[mode]);
        cpr_gather_add(&self->gather, &self->pool.fibers[mode]);
    }
    /* Legs go by what a pass gathers, so a shared one keeps it when resumed, and with that its
     * bits. */
    self->has_boarded_late = pass->position > 0;
    if (!self->has_boarded_late || cpr_has_peers(run->context))
        cpr_pass_add(pass, &self->gather.consumer);
    return true;
}

static bool alight(cpr_rider *rider)
{
    halves *self = (halves *)rider;
    cpr_run *run = self->run;
    if (!self->arena.base)
        return true;

    bool ok = !self->has_boarded_late ||
              cpr_data_pass(&run->data, &(cpr_pass){.phase = "gathering the halves",
                                                    .consumers = {&self->gather.consumer}});
    cpr_sweep_trim(run->data.sweep);
    for (int mode = 0; ok && run->data.totals.n_missing && mode < run->data.order; mode++)
        cpr_fibers_sort_by_pattern(&self->pool.fibers[mode]);

    /* What the halves would note is not about the user's model. */
    cpr_sampled sampled = {0};
    cpr_message_filter silence = {0};
    ok = ok && cpr_sampled_open(&sampled, &run->data, run->workspace.rank);
    cpr_filter_messages(&silence);
    for (size_t first = 0; ok && first < run->candidates.count; first += run->n_starts) {
        cpr_candidate *best = cpr_best_candidate(run, first);
        ok = !is_wanted(best) || !cpr_is_own_task(run->context, first / run->n_starts) ||
             compare_halves(self, &sampled, best);
    }
    cpr_unfilter_messages(&silence);

    cpr_arena_close(&sampled.arena);
    cpr_arena_close(&self->arena);
    return ok && cpr_exchange_candidates(&run->data, run->candidates, run->n_starts);
}

bool cpr_halves_open(cpr_run *run)
{
    if (!run->options.split_half)
        return true;

    int mode = __builtin_ctz(run->options.split_half);
    if (run->data.shape[mode] < 4)
        return cpr_fail(
            run->context, CPR_BAD_CALL,
            "--split-half needs a mode of at least 4 indices, so that each half has two");
    if (cpr_run_is_free_matrix(run))
        return cpr_fail(
            run->context, CPR_BAD_CALL,
            "a matrix's components can be rotated, so --split-half cannot compare them");

    halves *self = cpr_alloc(run->context, 1, sizeof *self);
    if (!self)
        return false;
    self->rider = (cpr_rider){board, alight};
    self->run = run;
    self->mode = mode;
    cpr_source_reserve(run->data.source, self->reserved_bytes = bytes_with(self, 0));
    run->rider = &self->rider;
    return true;
}

void cpr_halves_close(cpr_run *run)
{
    halves *self = (halves *)run->rider;
    if (!self)
        return;
    cpr_source_unreserve(run->data.source, self->reserved_bytes);
    cpr_free(self->arena.base);
    cpr_free(self);
    run->rider = NULL;
}

bool cpr_halves_finish(cpr_run *run)
{
    cpr_pass missed = {.position = 1};
    return !run->rider || (board(run->rider, &missed) && alight(run->rider));
}
