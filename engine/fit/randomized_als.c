/* The methods `rand` and `mix`: the paper's CPRAND. Each solve takes S fresh uniform fibers, each
 * iteration's fit is estimated from sampled entries, and the best model is kept. On a mixed store
 * this is CPRAND-PREMIX, or with the FFT, CPRAND-MIX. */
#include "engine/fit/estimate.h"
#include "engine/fit/start.h"
#include "engine/sampling/scheduler.h"
#include "engine/solve/sources/fourier.h"

/* The paper's S = 10 R ln R is too few at ranks 1 to 3. */
static const double LEAST_SAMPLES = 40;

typedef struct {
    cpr_equations_source source;
    cpr_run *run;
    cpr_sampled sampled;
    cpr_scheduler scheduler;
    cpr_fibers entries;
    cpr_fourier fourier;
    uint64_t iteration; /* whose fibers are ready */
} randomized;

static size_t samples_for(const cpr_run *run, size_t rank)
{
    double usual = fmax(10 * (double)rank * log((double)rank), LEAST_SAMPLES);
    return (size_t)(run->options.samples ? run->options.samples
                                         : lround(usual * cpr_sparseness(&run->data)));
}

/* That may need fibers. */
static uint64_t most_iterations(const cpr_run *run)
{
    return (uint64_t)run->rules.max_iterations + (uint64_t)cpr_shapeless_iterations(run);
}

/* ---- Memory ---- */

static void carve(randomized *self, cpr_arena *arena)
{
    const cpr_run *run = self->run;
    const cpr_source *source = run->data.source;
    size_t rank = run->workspace.rank;
    cpr_fibers_carve(&self->entries, arena, &source->layout, &source->grid, CPR_ENTRIES,
                     cpr_estimate_entries(&run->options));
    if (cpr_run_is_complex(run))
        cpr_fourier_carve(&self->fourier, arena, &run->data, &run->basis, rank,
                          samples_for(run, rank));
}

/* Beside the batches. */
static size_t held_bytes(cpr_run *run)
{
    return CPR_BYTES_OF(arena, carve(&(randomized){.run = run}, arena)) +
           cpr_sampled_bytes(&run->data, run->workspace.rank) + cpr_data_gather_bytes(&run->data);
}

static size_t least_batch_bytes(const cpr_run *run)
{
    return cpr_scheduler_least_bytes(run->data.source, samples_for(run, run->workspace.rank));
}

static size_t least_bytes(cpr_run *run)
{
    return cpr_max(held_bytes(run) + least_batch_bytes(run),
                   cpr_max(cpr_start_bytes(run), cpr_exact_bytes(cpr_run_exact(run, false))));
}

size_t cpr_rand_fresh_bytes(const cpr_run *run)
{
    return cpr_scheduler_fresh_bytes(run->data.source, samples_for(run, run->workspace.rank)) -
           least_batch_bytes(run);
}

/* ---- The source of equations ---- */

static int prepare(cpr_equations_source *source, int mode)
{
    (void)mode;
    randomized *self = (randomized *)source;
    cpr_run *run = self->run;
    self->iteration = run->cursor.n_rounds;
    if (self->iteration >= most_iterations(run))
        return cpr_fail_checkpoint(run->context, "cursor");
    if (!cpr_scheduler_await(&self->scheduler, self->iteration))
        return 0;

    run->cursor.n_rounds++;
    return run->data.order;
}

static void form(cpr_equations_source *source, cpr_candidate *candidate, int mode,
                 cpr_normal_equations *equations)
{
    randomized *self = (randomized *)source;
    const cpr_factors *model = &candidate->model;
    cpr_rows rows = {.tables = model, .count = samples_for(self->run, model->rank)};
    rows.fibers =
        cpr_scheduler_fibers(&self->scheduler, self->iteration, mode, &rows.first, &rows.pick_key);
    rows.scale = cpr_fibers_scale(rows.fibers, rows.count);

    if (cpr_run_is_complex(self->run))
        cpr_fourier_form(&self->fourier, &self->sampled, model, &rows, equations);
    else
        cpr_sampled_form(&self->sampled, model, &rows, 1, equations);
}

static cpr_outcome estimate(cpr_equations_source *source, cpr_candidate *candidate)
{
    randomized *self = (randomized *)source;
    const cpr_factors *model = &candidate->model;
    const cpr_spectrum *spectrum =
        cpr_run_is_complex(self->run) ? cpr_fourier_spectrum(&self->fourier, model) : NULL;

    cpr_outcome outcome = {.samples = (int64_t)samples_for(self->run, model->rank)};
    cpr_estimate_fit(&self->run->data, &self->entries, model, spectrum, &outcome);
    return outcome;
}

/* ---- The method ---- */

static bool open_scheduler(randomized *self, size_t bytes)
{
    cpr_run *run = self->run;
    cpr_data *data = &run->data;
    if (!cpr_scheduler_open(&self->scheduler, data->sweep, data->source, run->options.seed,
                            samples_for(run, run->workspace.rank), run->cursor.n_rounds,
                            most_iterations(run), bytes))
        return false;

    for (int mode = 0; mode < data->order; mode++)
        if (self->scheduler.schedule.pool[mode])
            cpr_note(run->context,
                     "fresh fibers of mode %d do not fit in memory, so its solves draw from one "
                     "pool of %zu; a larger --memory avoids that",
                     mode, (size_t)self->scheduler.schedule.pool[mode]);

    /* Several batches mean several passes, which memory serves best. */
    size_t passing =
        cpr_max(cpr_data_gather_bytes(data), cpr_exact_bytes(cpr_run_exact(run, false)));
    return self->scheduler.n_batches == 1 || cpr_data_cache_if_room(data, passing);
}

/* The first batch's pass also gets the entries for the estimate, and the norm. */
static bool gather_first(randomized *self)
{
    cpr_run *run = self->run;
    const cpr_tensor *tensor = run->tensor;
    cpr_batch *batch = self->scheduler.ready;
    cpr_registrar *bulk = cpr_checkpoint_register_bulk;
    bool is_stored = tensor->store && self->entries.count <= tensor->summary.n_entries;
    if (!cpr_summary_entries(&self->entries, tensor->summary.seed,
                             is_stored ? tensor->store : NULL))
        return false;

    if (!is_stored)
        cpr_gather_add(&batch->gather, &self->entries);
    batch->pass.precision = run->data.precision;
    return (is_stored || cpr_fibers_register(&self->entries, run->context, bulk, "entries")) &&
           cpr_data_add_survey(&run->data, &batch->pass, bulk) &&
           cpr_scheduler_register(&self->scheduler) && cpr_data_pass(&run->data, &batch->pass);
}

static bool iterate(randomized *self)
{
    cpr_run *run = self->run;
    for (size_t t = 0; run->cursor.step == 0 && t < run->candidates.count; t++) {
        cpr_candidate *candidate = &run->candidates.at[t];
        candidate->outcome = estimate(&self->source, candidate);
        cpr_factors_copy(&candidate->best, &candidate->model);
        candidate->has_best = true;

        /* Only a model that the user brought is worth keeping over what follows. */
        if (run->options.start_model && candidate->is_first)
            candidate->convergence.best_fit =
                cpr_penalized_fit(&run->data, candidate, candidate->outcome.fit);
    }
    run->cursor.step = 1;

    cpr_als als = cpr_run_als(run, &self->source, "sampled ALS");
    als.is_shared = true;
    return cpr_start_shapes(run, als) && cpr_als_run(&als, run->candidates);
}

static bool fit_samples(cpr_run *run)
{
    randomized self = {.source = {.prepare = prepare, .form = form, .estimate = estimate},
                       .run = run};
    size_t mark = cpr_checkpoint_mark(run->context), least = least_batch_bytes(run);
    size_t spare_bytes = cpr_less(cpr_memory_for_plans(run->context), held_bytes(run) + least);

    cpr_arena arena = {0};
    bool ok = CPR_ALLOCATE(run->context, &arena, carve(&self, &arena)) &&
              cpr_sampled_open(&self.sampled, &run->data, run->workspace.rank) &&
              open_scheduler(&self, least + cpr_room_for_samples(spare_bytes)) &&
              gather_first(&self) && iterate(&self);

    cpr_checkpoint_release(run->context, mark);
    cpr_scheduler_close(&self.scheduler);
    cpr_arena_close(&self.sampled.arena);
    cpr_free(arena.base);

    /* A batch that was not needed has been given up, anywhere in its pass. */
    ok = ok && cpr_meet(run->context, "ending their iterations", 0);
    if (ok)
        cpr_level_memory(run->context);
    return ok && run->context->failure == CPR_NO_FAILURE;
}

static bool fit(cpr_run *run)
{
    bool has_ended = run->cursor.step > 0 && !cpr_is_any_going(run->candidates);
    bool measures = run->options.passes != CPR_ZERO && !run->is_measured_later;
    return cpr_start_all(run) && (has_ended || fit_samples(run)) &&
           (!measures || cpr_exact_measure(cpr_run_exact(run, false), NULL));
}

/* The paper's cap, and a patience that outlasts the estimate's noise. */
const cpr_method_ops cpr_rand_method = {.default_rules = {.max_iterations = 200,
                                                          .tolerance = 1e-6,
                                                          .calm_iterations = 1,
                                                          .patience = 20},
                                        .least_bytes = least_bytes,
                                        .fit = fit,
                                        .keeps_best = true};
