/* The stages that work on the summary. Each first loads it, or makes it in a pass. */
#include <string.h>

#include "engine/fit/estimate.h"
#include "engine/fit/rivals.h"
#include "engine/fit/stages.h"
#include "engine/fit/validation.h"
#include "engine/sampling/subspace.h"
#include "engine/solve/sources/compressed.h"
#include "kernels/kernels.h"
#include "kernels/random.h"

/* Two rounds of subspace iteration give a basis that later updates can mend. A mode of up to the
 * limit may get its whole Gram matrix instead. */
enum { SUBSPACE_ROUNDS = 2, GRAM_LIMIT = 1024 };

/* ---- The summary ---- */

typedef struct {
    cpr_summary summary;
    cpr_pass pass;
} held_summary;

static void init_summary(held_summary *self, const cpr_run *run, const cpr_auto_plan *plan)
{
    const cpr_source *source = run->data.source;
    self->pass = (cpr_pass){.phase = "summarizing"};
    cpr_summary_init(&self->summary, source, &source->layout, &source->grid, &plan->summary,
                     &self->pass);
    self->summary.is_loaded = plan->is_summary_stored;
    self->summary.preprocessing = plan->is_summary_stored ? run->tensor->preprocessing : NULL;
    if (run->data.totals.n_missing)
        cpr_survey_allow_missing(&self->summary.survey, &source->grid);
}

/* With `other_bytes` beside it, once it is there. */
static size_t summary_bytes(const cpr_run *run, const cpr_auto_plan *plan, size_t other_bytes)
{
    held_summary self;
    init_summary(&self, run, plan);
    size_t getting = plan->is_summary_stored ? CPR_SECTION_READ_BYTES
                                             : cpr_pass_bytes(run->data.source, &self.pass);
    return cpr_summary_bytes(&self.summary) + cpr_max(getting, other_bytes);
}

static bool open_summary(held_summary *self, cpr_run *run, const cpr_auto_plan *plan)
{
    cpr_summary *summary = &self->summary;
    init_summary(self, run, plan);
    if (plan->is_summary_stored)
        return cpr_summary_load(summary, run->tensor->summary_store);

    bool ok = cpr_summary_open(summary, run->context, cpr_checkpoint_register_bulk) &&
              cpr_register_position(cpr_checkpoint_register_bulk, run->context, &self->pass) &&
              cpr_data_pass(&run->data, &self->pass) && cpr_summary_finish(summary) &&
              cpr_data_adopt_survey(&run->data, &summary->survey);
    cpr_sweep_trim(run->data.sweep);
    return ok;
}

/* ---- Bases ---- */

static void carve_subspace(cpr_subspace *subspace, cpr_arena *arena, const cpr_run *run, int mode,
                           size_t n_vectors)
{
    /* Missing entries make the Gram matrix indefinite, which would mislead subspace iteration, and
     * for a matrix its eigenvectors are the answer itself. */
    cpr_subspace_carve(subspace, arena, run->data.shape[mode], n_vectors,
                       run->data.totals.n_missing || cpr_run_seeks_svd(run) ? GRAM_LIMIT : 0);
    subspace->missing_share = 1 - cpr_observed_share(&run->data);
}

static size_t subspace_bytes(const cpr_run *run, const cpr_auto_plan *plan, uint64_t skipped_modes)
{
    size_t most = 0, width = plan->basis_width;
    cpr_subspace one;
    for (int mode = 0; mode < run->data.order; mode++)
        if (!(skipped_modes >> mode & 1))
            most = cpr_max(most, CPR_BYTES_OF(room, carve_subspace(&one, room, run, mode, width)));
    return most;
}

static bool find_basis(cpr_run *run, const cpr_summary *summary, int mode, cpr_bases *bases)
{
    cpr_subspace subspace;
    cpr_arena arena = {0};
    if (!CPR_ALLOCATE(run->context, &arena,
                      carve_subspace(&subspace, &arena, run, mode, bases->n_vectors[mode])))
        return false;

    /* A bank of all fibers needs no sketch, and is in no random order, so it is taken whole. */
    const cpr_fibers *sets[] = {&summary->bank[mode], &summary->sketch.fibers[mode]};
    bool has_all = sets[0]->count == cpr_fiber_total(&run->data.source->layout, mode);
    size_t most =
        has_all || run->data.totals.n_missing ? SIZE_MAX : CPR_MOST_BASIS_FIBERS * subspace.count;
    size_t taken[] = {cpr_min(sets[0]->count, most), has_all ? 0 : cpr_min(sets[1]->count, most)};

    bool ok = true;
    int n_rounds = cpr_subspace_is_exact(&subspace) ? 1 : SUBSPACE_ROUNDS;
    for (int round = 0; ok && round < n_rounds; round++) {
        cpr_subspace_begin_round(&subspace, round,
                                 cpr_key(run->options.seed, CPR_DRAW_SUBSPACE, 0, mode));
        for (int s = 0; s < 2; s++)
            if (taken[s])
                cpr_subspace_add(&subspace, run->data.team, sets[s], taken[s],
                                 sqrt(cpr_fibers_scale(sets[s], taken[0] + taken[1])) /
                                     sqrt(run->data.totals.squared_norm));
        ok = cpr_report_step(run->context, (cpr_step){"finding the leading vectors", "iterations",
                                                      (uint64_t)round, 0, NAN});
    }
    cpr_subspace_finish(&subspace, bases->vectors[mode]);
    memcpy(bases->shares[mode], subspace.values, subspace.count * sizeof(double));
    cpr_free(arena.base);
    return ok;
}

static bool find_bases(cpr_run *run, const cpr_summary *summary, uint64_t skipped_modes,
                       cpr_bases *bases)
{
    bool ok = true;
    for (int mode = 0; ok && mode < run->data.order; mode++)
        ok = skipped_modes >> mode & 1 || find_basis(run, summary, mode, bases);
    return ok;
}

size_t cpr_find_bases_bytes(cpr_run *run, const cpr_auto_plan *plan)
{
    return summary_bytes(run, plan, subspace_bytes(run, plan, plan->long_modes));
}

bool cpr_find_bases(cpr_run *run, const cpr_auto_plan *plan, cpr_bases *bases)
{
    held_summary held;
    size_t mark = cpr_checkpoint_mark(run->context);
    bool ok =
        open_summary(&held, run, plan) && find_bases(run, &held.summary, plan->long_modes, bases);
    cpr_checkpoint_release(run->context, mark);
    cpr_summary_close(&held.summary);
    return ok;
}

/* ---- Starts, from the sketch ----
 *
 * Each mode's sketch is compressed in that mode too. What is left is so small that the hundreds of
 * iterations that a swamp takes cost less than a few on the whole summary. */

typedef struct {
    cpr_bases bases;
    cpr_dense_source source;
    cpr_refiner refiner;
    double *models[2];
    void *projected, *columns;
} starter;

static void carve_starter(starter *self, cpr_arena *arena, cpr_run *run, const size_t *buckets)
{
    cpr_bases *bases = &self->bases;
    self->source = (cpr_dense_source){.bases = bases, .buckets = buckets};

    size_t most_entries = 0, most_columns = 0;
    for (int mode = 0; mode < run->data.order; mode++) {
        if (run->constraints.of[mode])
            bases->width[mode] = run->data.shape[mode];

        /* As the sketch's fibers lie, with their own mode last. */
        cpr_layout layout = {.order = run->data.order, .dtype = CPR_F64};
        for (int axis = 0; axis < run->data.order; axis++) {
            int other = axis == run->data.order - 1 ? mode : axis + (axis >= mode);
            layout.mode[axis] = other;
            layout.size[axis] = other == mode ? bases->width[mode] : buckets[other];
        }
        self->source.tensors[mode].layout = layout;
        if (!cpr_bases_compress(bases, mode))
            continue;
        cpr_dense_carve(&self->source.tensors[mode], arena, layout);
        most_entries = cpr_max(most_entries, cpr_layout_entries(&layout));
        most_columns = cpr_max(most_columns, bases->width[mode] * run->data.shape[mode]);
    }
    self->projected = cpr_carve(arena, most_entries, sizeof(double));
    self->columns = cpr_carve(arena, most_columns, sizeof(double));

    cpr_dense_source_carve(&self->source, arena, run->data.team, run->workspace.rank);
    cpr_refiner_carve(&self->refiner, arena, run, bases->width);
    for (int i = 0; i < 2; i++)
        self->models[i] =
            cpr_carve_model(arena, run->data.order, bases->width, run->workspace.rank);
}

static size_t starter_bytes(cpr_run *run, const cpr_auto_plan *plan)
{
    if (!plan->summary.buckets[0])
        return 0;
    starter self = {0};
    cpr_arena bases = {0}, rest = {0};
    cpr_bases_carve(&self.bases, &bases, run->data.order, run->data.shape, plan->basis_width);
    carve_starter(&self, &rest, run, plan->summary.buckets);
    return bases.bytes + cpr_max(rest.bytes, subspace_bytes(run, plan, 0));
}

static void compress_sketch(starter *self, const cpr_sketch *sketch)
{
    const cpr_bases *bases = &self->bases;
    for (int mode = 0; mode < bases->order; mode++) {
        const cpr_fibers *fibers = &sketch->fibers[mode];
        cpr_dense *tensor = &self->source.tensors[mode];
        if (!cpr_bases_compress(bases, mode)) {
            tensor->layout.dtype = fibers->dtype;
            tensor->values = fibers->values;
            continue;
        }

        size_t width = bases->width[mode];
        cpr_dense whole = {tensor->layout, fibers->values};
        whole.layout.dtype = fibers->dtype;
        whole.layout.size[bases->order - 1] = fibers->length;
        cpr_bases_columns(bases, mode, cpr_dtype_precision(fibers->dtype), self->columns);
        cpr_dense_multiply(self->refiner.run->data.team, &whole, mode, width, self->columns,
                           self->projected);
        cpr_real(CPR_DOUBLE)
            ->convert(fibers->dtype, self->projected, tensor->values, fibers->count * width);
    }
    self->source.sketch = sketch;
    cpr_dense_source_set_norm(&self->source,
                              cpr_fibers_squared_norm(&sketch->fibers[bases->order - 1]));
}

static bool start_candidate(void *user, size_t t)
{
    starter *self = user;
    const cpr_run *run = self->refiner.run;
    cpr_candidate *candidate = &run->candidates.at[t];
    cpr_refiner_compress(&self->refiner, candidate, &self->bases, self->bases.width, self->models);
    cpr_refiner_start(&self->refiner, candidate);
    bool ok = cpr_refiner_search(&self->refiner, candidate, !run->data.totals.n_missing);
    cpr_refiner_expand(&self->refiner, candidate, ok);
    return ok;
}

/* Without a sketch the starts stay random. The cursor's rounds count the candidates that are done.
 */
static bool start_all(cpr_run *run, const cpr_auto_plan *plan, const cpr_summary *summary)
{
    uint64_t *t = &run->cursor.n_rounds;
    *t = cpr_max(*t, plan->n_given);
    if (!plan->summary.buckets[0] || *t >= run->candidates.count)
        return true;

    starter self = {0};
    cpr_arena bases = {0}, arena = {0};
    bool ok = CPR_ALLOCATE(run->context, &bases,
                           cpr_bases_carve(&self.bases, &bases, run->data.order, run->data.shape,
                                           plan->basis_width)) &&
              find_bases(run, summary, 0, &self.bases) &&
              CPR_ALLOCATE(run->context, &arena,
                           carve_starter(&self, &arena, run, plan->summary.buckets));
    if (ok)
        compress_sketch(&self, &summary->sketch);

    self.refiner.source = &self.source.source;
    ok = ok && cpr_run_in_turn(run, t, start_candidate, &self);

    cpr_free(arena.base);
    cpr_free(bases.base);
    return ok;
}

/* ---- Fitting the summary's fibers ---- */

static void carve_fitter(cpr_refiner *refiner, cpr_factors *sketched, cpr_arena *arena,
                         cpr_run *run, const cpr_auto_plan *plan)
{
    cpr_refiner_carve(refiner, arena, run, run->data.shape);
    cpr_factors_carve(sketched, arena, run->data.order, plan->summary.buckets, run->workspace.rank);
}

size_t cpr_summary_stage_bytes(cpr_run *run, const cpr_auto_plan *plan)
{
    size_t fitting =
        CPR_BYTES_OF(arena, carve_fitter(&(cpr_refiner){0}, &(cpr_factors){0}, arena, run, plan)) +
        cpr_sampled_bytes(&run->data, run->workspace.rank) + cpr_validation_bytes(run);
    return summary_bytes(run, plan, cpr_max(starter_bytes(run, plan), fitting));
}

static bool search_candidate(void *user, size_t t)
{
    const cpr_refiner *refiner = user;
    return cpr_refiner_search(refiner, &refiner->run->candidates.at[t], false);
}

static bool search_all(cpr_refiner *refiner, const cpr_auto_plan *plan, cpr_fiber_source *fibers)
{
    cpr_run *run = refiner->run;
    uint64_t *t = &run->cursor.n_rounds;
    refiner->source = &fibers->source;

    *t = cpr_max(*t, plan->n_given);
    return cpr_run_in_turn(run, t, search_candidate, refiner);
}

static bool fit_all(cpr_run *run, const cpr_auto_plan *plan, cpr_summary *summary, bool only_starts)
{
    cpr_refiner refiner = {0};
    cpr_sampled sampled = {0};
    for (int mode = 0; run->data.totals.n_missing && mode < run->data.order; mode++)
        cpr_fibers_sort_by_pattern(&summary->bank[mode]);
    cpr_fiber_source fibers = cpr_fiber_source_of(&sampled, summary->bank);

    if (cpr_has_faithful_sketch(run, plan))
        cpr_fiber_source_add(&fibers, summary->sketch.fibers, &summary->sketch);

    cpr_arena arena = {0};
    bool ok = CPR_ALLOCATE(run->context, &arena,
                           carve_fitter(&refiner, &fibers.sketched, &arena, run, plan)) &&
              cpr_sampled_open(&sampled, &run->data, run->workspace.rank);
    if (only_starts)
        ok = ok && search_all(&refiner, plan, &fibers);
    else
        ok = ok &&
             cpr_fit_all_on_fibers(&refiner, &fibers, cpr_first_unsearched(run, plan),
                                   "fitting the summary") &&
             cpr_validate(run, &sampled, summary->bank, &summary->entries);

    cpr_arena_close(&sampled.arena);
    cpr_free(arena.base);
    return ok;
}

/* The pool is drawn by the starts' leverage, so the bank stands in for a spoilt sketch. */
bool cpr_sketch_stage(cpr_run *run, const cpr_auto_plan *plan)
{
    held_summary held;
    bool is_spoilt = run->tensor->preprocessing && !plan->summary.buckets[0];
    bool ok = open_summary(&held, run, plan) && (is_spoilt ? fit_all(run, plan, &held.summary, true)
                                                           : start_all(run, plan, &held.summary));
    cpr_summary_close(&held.summary);
    return ok;
}

static void estimate(const cpr_run *run, const cpr_summary *summary, cpr_candidate *candidate)
{
    cpr_estimate_fit(&run->data, &summary->entries, &candidate->model, NULL, &candidate->outcome);
    /* Single entries can miss a localized residual, which the sketch cannot. */
    double promised = cpr_promised_fit(run, candidate);
    candidate->outcome.is_doubtful = cpr_is_clearly_worse(promised, candidate->outcome.fit);
    if (candidate->outcome.is_doubtful)
        cpr_warn(run->context,
                 "sampled entries put the fit at %.4f, but the sketch at %.4f: the residual is "
                 "localized, so the estimate may be too high; allow --passes 2",
                 candidate->outcome.fit, promised);
}

bool cpr_summary_stage(cpr_run *run, const cpr_auto_plan *plan)
{
    held_summary held = {0};
    bool ok = open_summary(&held, run, plan) && start_all(run, plan, &held.summary) &&
              fit_all(run, plan, &held.summary, false);
    for (size_t t = 0; ok && run->options.passes == CPR_ZERO && t < run->candidates.count; t++)
        estimate(run, &held.summary, &run->candidates.at[t]);
    cpr_summary_close(&held.summary);
    return ok;
}
