/* The paper's CPRAND: fresh uniform fibers for each solve, and the sampled fit estimate. Each
 * candidate's spare is its best model so far. On a mixed store this is CPRAND-PREMIX, or with
 * the FFT, CPRAND-MIX. */
#include "engine/fit/estimate.h"
#include "engine/fit/start.h"
#include "engine/sampling/scheduler.h"
#include "engine/solve/sources/exact.h"
#include "engine/solve/sources/fourier.h"

typedef struct {
    cpr_run *run;
    cpr_sampled sampled;
    cpr_scheduler scheduler;
    cpr_fibers entries;
    cpr_fourier_solve fourier;
} randomized;

static void carve(randomized *self, cpr_arena *arena)
{
    const cpr_source *source = self->run->source;
    cpr_fibers_carve(&self->entries, arena, &source->layout, &source->grid, CPR_ENTRIES,
                     cpr_estimate_entries(self->run));
    if (cpr_run_is_complex(self->run))
        cpr_fourier_solve_carve(&self->fourier, arena, self->run);
}

/* Beside the batches. */
static size_t held_bytes(cpr_run *run)
{
    cpr_arena arena = {0};
    carve(&(randomized){.run = run}, &arena);
    return arena.bytes + cpr_sampled_bytes(run) + cpr_run_gather_bytes(run);
}

static size_t least_bytes(cpr_run *run)
{
    size_t iterating = held_bytes(run) +
                       cpr_scheduler_least_bytes(run->source, cpr_run_samples(run, run->max_rank));
    return cpr_max(iterating, cpr_max(cpr_start_bytes(run), cpr_exact_bytes(run, false)));
}

static bool open_scheduler(randomized *self, size_t bytes)
{
    cpr_run *run = self->run;
    if (!cpr_scheduler_open(&self->scheduler, run->sweep, run->source, run->options.seed,
                            cpr_run_samples(run, run->max_rank), run->cursor.n_rounds,
                            (uint64_t)run->rules.max_iterations, bytes))
        return false;
    for (int mode = 0; mode < run->order; mode++)
        if (self->scheduler.schedule.pool[mode])
            cpr_note(run->context,
                     "fresh fibers of mode %d do not fit in memory, so its solves draw from one "
                     "pool of %zu; a larger --memory avoids that",
                     mode, (size_t)self->scheduler.schedule.pool[mode]);
    return true;
}

static bool gather_first(randomized *self)
{
    cpr_run *run = self->run;
    const cpr_tensor *tensor = run->tensor;
    cpr_batch *batch = self->scheduler.ready;
    bool is_stored = tensor->store && self->entries.count <= tensor->summary.n_entries;
    if (!cpr_summary_entries(&self->entries, tensor->summary.seed,
                             is_stored ? tensor->store : NULL))
        return false;
    if (!is_stored)
        cpr_gather_add(&batch->gather, &self->entries);
    batch->pass.precision = run->precision;
    return (is_stored || cpr_fibers_register(&self->entries, run->context,
                                             cpr_checkpoint_register_bulk, "entries")) &&
           cpr_run_add_survey(run, &batch->pass, cpr_checkpoint_register_bulk) &&
           cpr_scheduler_register(&self->scheduler) && cpr_run_pass(run, &batch->pass);
}

static void keep_if_best(randomized *self, cpr_candidate *candidate, bool counts)
{
    cpr_outcome now = {.samples = (int64_t)cpr_run_samples(self->run, candidate->model.rank)};
    cpr_estimate_fit(self->run, &self->entries, &candidate->model,
                     cpr_run_is_complex(self->run) ? &self->fourier.spectrum : NULL, &now);
    if (counts && !cpr_candidate_step(self->run, candidate, now.fit))
        return;
    candidate->outcome = now;
    cpr_factors_copy(&candidate->spare, &candidate->model);
}

static void iterate_candidate(randomized *self, cpr_candidate *candidate)
{
    cpr_run *run = self->run;
    if (cpr_run_is_complex(run))
        cpr_fourier_solve_begin(&self->fourier, candidate);
    for (int mode = 0; mode < run->order; mode++) {
        cpr_rows rows = {.tables = &candidate->model,
                         .count = cpr_run_samples(run, candidate->model.rank)};
        rows.fibers = cpr_scheduler_fibers(&self->scheduler, run->cursor.n_rounds, mode,
                                           &rows.first, &rows.pick_key);
        rows.scale = cpr_fibers_scale(rows.fibers, rows.count);
        if (cpr_run_is_complex(run))
            cpr_fourier_solve_mode(&self->fourier, &self->sampled, candidate, &rows);
        else
            cpr_sampled_solve(&self->sampled, candidate, &rows, run->precision);
    }
    keep_if_best(self, candidate, true);
}

static bool iterate(randomized *self)
{
    cpr_run *run = self->run;
    cpr_cursor *cursor = &run->cursor;
    for (size_t t = 0; cursor->step == 0 && t < run->n_candidates; t++) {
        cpr_candidate *candidate = &run->candidates[t];
        if (cpr_run_is_complex(run))
            cpr_fourier_solve_begin(&self->fourier, candidate);
        keep_if_best(self, candidate, false);
        /* Only a model that the user brought is worth keeping over what follows. */
        if (run->options.start_model && candidate->is_first)
            candidate->convergence.best_fit = candidate->outcome.fit;
    }
    cursor->step = 1;
    while (cpr_run_is_going(run)) {
        if (cursor->n_rounds >= (uint64_t)run->rules.max_iterations)
            return cpr_fail_checkpoint(run->context, "cursor");
        if (!cpr_scheduler_await(&self->scheduler, cursor->n_rounds))
            return false;
        for (size_t t = 0; t < run->n_candidates; t++)
            if (run->candidates[t].convergence.stop == CPR_GOING)
                iterate_candidate(self, &run->candidates[t]);
        cursor->n_rounds++;
        /* A run that resumes with nothing left to sample skips this step, so the next one would
         * take the position of this step's pass for its own. */
        if (cpr_run_is_going(run) &&
            !cpr_report_step(run->context, cpr_run_step(run, "sampled ALS")))
            return false;
    }
    return true;
}

static bool fit_samples(cpr_run *run)
{
    randomized self = {.run = run};
    size_t mark = cpr_checkpoint_mark(run->context);
    size_t least = cpr_scheduler_least_bytes(run->source, cpr_run_samples(run, run->max_rank));
    size_t batch_bytes = least + cpr_room_for_samples(cpr_less(cpr_memory_for_plans(run->context),
                                                               held_bytes(run) + least));
    cpr_arena arena = {0};
    carve(&self, &arena);
    bool ok = cpr_arena_open(run->context, &arena);
    if (ok)
        carve(&self, &arena);
    ok = ok && cpr_sampled_open(&self.sampled, run) && open_scheduler(&self, batch_bytes);
    /* Several batches mean several passes, which memory serves best. */
    if (ok && self.scheduler.n_batches > 1)
        ok = cpr_run_cache_if_room(run,
                                   cpr_max(cpr_run_gather_bytes(run), cpr_exact_bytes(run, false)));
    ok = ok && gather_first(&self) && iterate(&self);
    cpr_checkpoint_release(run->context, mark);
    cpr_scheduler_close(&self.scheduler);
    cpr_sampled_close(&self.sampled);
    cpr_free(arena.base);
    return ok && run->context->failure == CPR_NO_FAILURE;
}

static bool fit(cpr_run *run)
{
    bool has_ended = run->cursor.step > 0 && !cpr_run_is_going(run);
    return cpr_start_all(run) && (has_ended || fit_samples(run)) &&
           (run->options.passes == CPR_ZERO || run->is_measured_later ||
            cpr_exact_measure(run, NULL));
}

const cpr_method_ops cpr_rand_method = {.default_rules = {.max_iterations = 200,
                                                          .tolerance = 1e-6,
                                                          .calm_iterations = 1,
                                                          .patience = 20},
                                        .least_bytes = least_bytes,
                                        .fit = fit,
                                        .answers_in_spare = true};
