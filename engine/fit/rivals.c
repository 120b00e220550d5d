#include "engine/fit/rivals.h"

#include "engine/fit/stability.h"
#include "engine/fit/tuning.h"
#include "io/sys/thread.h"
#include "kernels/random.h"

enum { RIVAL_LIMIT = 4 };

typedef struct {
    /* A run of their own, which reports to nobody and takes no checkpoints. */
    cpr_context context;
    cpr_run run;
    cpr_refiner refiner;
    cpr_candidate rival;
    cpr_dense_source core; /* the same tensor, with buffers for another thread */

    cpr_context *parent;
    atomic_bool is_called_off;

    size_t count;
    cpr_factors models[RIVAL_LIMIT];
    double fits[RIVAL_LIMIT];
    cpr_matching matching;
} rivals;

static void carve(rivals *self, cpr_arena *arena, const cpr_factors *like, bool has_core)
{
    size_t rank = like->rank, longest = 0;
    for (int mode = 0; mode < like->order; mode++)
        longest = cpr_max(longest, like->size[mode]);

    cpr_workspace *workspace = &self->run.workspace;
    size_t rows = cpr_equation_rows(rank, self->run.data.totals.n_missing);
    *workspace = (cpr_workspace){rank, cpr_carve(arena, rows * longest, sizeof(double)),
                                 cpr_carve(arena, 2 * rank * rank, sizeof(double))};
    if (has_core)
        cpr_dense_source_carve(&self->core, arena, NULL, rank);
    cpr_refiner_carve(&self->refiner, arena, &self->run, like->size);

    cpr_solver_carve(&self->rival.solver, arena, rank);
    self->rival.solver.scratch = cpr_run_carve_rule_scratch(&self->run, arena, like->size);
    cpr_factors_carve(&self->rival.previous, arena, like->order, like->size, rank);
    for (int i = 0; i < RIVAL_LIMIT; i++)
        cpr_factors_carve(&self->models[i], arena, like->order, like->size, rank);
    cpr_matching_carve(&self->matching, arena, rank, rank);
}

/* Passes on a request to stop, which only the caller's thread can learn of. */
static bool goes_on(cpr_context *context, const cpr_step *step)
{
    (void)step;
    rivals *self = (rivals *)context;
    if (pthread_equal(pthread_self(), self->parent->caller)) {
        cpr_report_busy(self->parent);
        if (self->parent->stop_time != 0)
            self->is_called_off = true;
    }
    return !self->is_called_off;
}

/* They are fitted under the method's own rules, so that raising a cap leaves them as they are. */
static void detach(rivals *self)
{
    cpr_context_init(&self->context, self->parent->budget_bytes, 1);
    self->context.on_step = goes_on;
    self->run.context = self->run.data.context = &self->context;
    self->run.cursor.is_midway = false;
    self->run.rules = cpr_auto_method.default_rules;
    self->run.options.tolerance = 0;
    self->refiner.keeps_rotations = true;
}

static void *fit_rivals(void *user)
{
    rivals *self = user;
    cpr_candidate *rival = &self->rival;
    cpr_equations_source *source = self->refiner.source;
    uint64_t seed = rival->seed;

    cpr_als als = cpr_run_als(&self->run, source, "");
    double work = cpr_als_work(&als, &self->models[0]);
    source->n_iterations = 0;
    do {
        rival->model = self->models[self->count];
        rival->seed = cpr_random(seed, CPR_MAX_MODELS + self->count);
        rival->convergence = (cpr_convergence){0};
        cpr_refiner_start(&self->refiner, rival);
        if (!cpr_refiner_fit(&self->refiner, rival, true, ""))
            break;
        self->fits[self->count++] = rival->momentum.fit;
    } while (self->count < RIVAL_LIMIT &&
             work * (double)source->n_iterations * (double)(self->count + 1) <=
                 CPR_RIVALS_WORK * (double)self->count);
    return NULL;
}

static bool are_wanted(const cpr_refiner *refiner, const cpr_factors *model)
{
    const cpr_run *run = refiner->run;
    cpr_als als = cpr_run_als(run, refiner->source, "");
    double affordable =
        fmax(CPR_RIVALS_WORK, CPR_RIVAL_SHARE * (double)run->data.entries * (double)model->rank);

    /* A start of the user's own is not to be compared with random ones, the SVD is unique, and a
     * first look is to be quick. */
    return run->n_starts == 1 && !run->options.start_model && !cpr_run_seeks_svd(run) &&
           run->rules.max_iterations > 0 && run->options.passes != CPR_ZERO &&
           CPR_USUAL_ITERATIONS * cpr_als_work(&als, model) <= affordable;
}

static void wait_for(rivals *self, pthread_t thread)
{
    while (!cpr_thread_join_soon(thread))
        goes_on(&self->context, NULL);
}

bool cpr_fit_with_rivals(const cpr_refiner *refiner, cpr_dense_source *core,
                         cpr_candidate *candidate, bool searches, const char *phase)
{
    cpr_context *context = refiner->run->context;
    const cpr_factors *model = &candidate->model;
    rivals self = {.run = *refiner->run,
                   .rival = {.seed = candidate->seed, .solver = candidate->solver},
                   .parent = context};

    /* With missing entries, two threads would both use the mask's buffers. */
    bool has_core = core && !core->mask;
    if (has_core)
        self.core = *core;
    if (!are_wanted(refiner, model) ||
        CPR_BYTES_OF(arena, carve(&self, arena, model, has_core)) > cpr_memory_for_plans(context))
        return cpr_refiner_fit(refiner, candidate, searches, phase);

    cpr_arena arena = {0};
    if (!CPR_ALLOCATE(context, &arena, carve(&self, &arena, model, has_core)))
        return false;
    self.refiner.source = has_core ? &self.core.source : refiner->source;
    detach(&self);

    bool ok;
    pthread_t thread;
    if (has_core && context->threads > 1 && cpr_thread_start(&thread, 1, fit_rivals, &self)) {
        cpr_team *team = core->mttkrp.team;
        core->mttkrp.team = NULL;
        ok = cpr_refiner_fit(refiner, candidate, searches, phase);
        self.is_called_off = !ok;
        wait_for(&self, thread);
        core->mttkrp.team = team;
    } else {
        fit_rivals(&self);
        ok = cpr_refiner_fit(refiner, candidate, searches, phase);
    }

    if (ok && self.is_called_off)
        ok = cpr_fail(context, CPR_CANCELLED, "stopped while trying other starts");
    if (ok)
        cpr_measure_stability(&self.matching, model, candidate->momentum.fit, self.models,
                              self.fits, self.count, candidate->stability);
    cpr_context_destroy(&self.context);
    cpr_arena_close(&arena);
    return ok;
}

typedef struct {
    const cpr_refiner *refiner;
    size_t first_searched;
    const char *phase;
} fiber_fits;

static bool fit_on_fibers(void *user, size_t t)
{
    const fiber_fits *self = user;
    return cpr_fit_with_rivals(self->refiner, NULL, &self->refiner->run->candidates.at[t],
                               t >= self->first_searched, self->phase);
}

bool cpr_fit_all_on_fibers(cpr_refiner *refiner, cpr_fiber_source *fibers, size_t first_searched,
                           const char *phase)
{
    cpr_run *run = refiner->run;
    refiner->source = &fibers->source;
    return cpr_run_in_turn(run, &run->cursor.candidate, fit_on_fibers,
                           &(fiber_fits){refiner, first_searched, phase});
}
