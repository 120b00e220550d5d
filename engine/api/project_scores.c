/* The pass of a projection. Each sample goes to the solver as soon as its last box is in.
 *
 * If more samples would be open at once than memory holds, the pass takes them a stretch at a time.
 * Every box is still read once, and the scores are the same. */
#include <math.h>

#include "engine/api/projecting.h"
#include "engine/passes/sample_errors.h"
#include "engine/solve/sample_solver.h"

typedef struct {
    cpr_sample_errors errors; /* first, so that it leads back to this */
    cpr_projecting *work;
    cpr_survey survey;
    cpr_pass pass;
    struct {
        uint64_t window, first; /* of the stretch in hand */
    } at;

    cpr_sample_solver solver;
} scoring;

static void solve_sample(cpr_sample_errors *errors, size_t sample)
{
    scoring *self = (scoring *)errors;
    cpr_projecting *work = self->work;
    cpr_quadratic error = cpr_sample_error(errors, sample);
    if (!cpr_sample_solver_add(&self->solver, &error, sample) &&
        (work->undetermined.count++ == 0 || sample < work->undetermined.first))
        work->undetermined.first = sample;
}

static void merge_undetermined(const void *earlier, void *later, size_t count, void *state)
{
    (void)count, (void)state;
    const cpr_undetermined *part = earlier;
    cpr_undetermined *sum = later;
    if (part->count && (!sum->count || part->first < sum->first))
        sum->first = part->first;
    sum->count += part->count;
}

static void list_solved(cpr_sample_errors *errors, cpr_sum_list *list)
{
    scoring *self = (scoring *)errors;
    cpr_sample_solver_list(&self->solver, list);
    cpr_list_sums(list, (cpr_sums){&self->work->undetermined, 1, sizeof(cpr_undetermined),
                                   .merge = merge_undetermined});
}

static void set_up(scoring *self, const cpr_projecting *work, const cpr_factors *model)
{
    const cpr_source *source = work->source;
    cpr_sample_errors_init(&self->errors, source, model, work->mode, work->may_miss);
    self->errors.on_complete = solve_sample;
    self->errors.list_completed = list_solved;
    self->solver = (cpr_sample_solver){.rule = work->rule,
                                       .rank = model->rank,
                                       .n_samples = model->size[work->mode],
                                       .may_miss = work->may_miss};

    cpr_survey_init(&self->survey, source, &source->layout, &source->grid);
    if (work->may_miss)
        cpr_survey_allow_missing(&self->survey, &source->grid);

    self->pass = (cpr_pass){.phase = "projecting",
                            .precision = CPR_DOUBLE,
                            .phase_total = cpr_layout_bytes(&source->layout)};
    cpr_pass_add(&self->pass, &self->survey.consumer);
    cpr_pass_add(&self->pass, &self->errors.consumer);
}

static void carve(scoring *self, cpr_arena *arena, size_t window)
{
    cpr_sample_errors_carve(&self->errors, arena, window);
    cpr_sample_solver_carve(&self->solver, arena);
}

static size_t bytes_with(scoring *self, const cpr_source *source, size_t window)
{
    return CPR_BYTES_OF(arena, carve(self, arena, window)) +
           cpr_max(cpr_pass_bytes(source, &self->pass),
                   cpr_sample_solver_finish_bytes(&self->solver));
}

size_t cpr_scores_bytes(const cpr_projecting *work, bool in_one_sweep)
{
    scoring self = {0};
    cpr_factors outline = cpr_projected_outline(work);
    set_up(&self, work, &outline);
    return bytes_with(&self, work->source,
                      in_one_sweep ? cpr_sample_errors_full_window(&self.errors)
                                   : cpr_sample_errors_least_window(&self.errors));
}

/* The widest that the budget allows, or that of the checkpoint. */
static bool choose_window(scoring *self)
{
    const cpr_projecting *work = self->work;
    size_t least = cpr_sample_errors_least_window(&self->errors);
    size_t full = cpr_sample_errors_full_window(&self->errors);
    size_t spare = cpr_less(cpr_memory_for_plans(work->context), bytes_with(self, work->source, 0));
    size_t affordable = spare / cpr_open_sample_bytes(work->fitted->factors.rank);
    self->at.window = affordable >= full ? full : cpr_max(affordable / least, 1) * least;

    if (!cpr_checkpoint_register(work->context, "stretch", &self->at, sizeof self->at))
        return false;
    size_t window = self->at.window;
    if (window == 0 || window < least || window > full || (window < full && window % least != 0) ||
        self->at.first % window != 0)
        return cpr_fail_checkpoint(work->context, "stretch");
    return cpr_memory_require(work->context, bytes_with(self, work->source, window),
                              "this projection");
}

static bool register_sums(scoring *self)
{
    cpr_projecting *work = self->work;
    cpr_context *context = work->context;
    const cpr_factors *model = &work->made->factors;
    size_t column_bytes = model->size[work->mode] * sizeof(double);

    return cpr_survey_register(&self->survey, &self->pass, cpr_checkpoint_register) &&
           cpr_register_position(cpr_checkpoint_register, context, &self->pass) &&
           cpr_checkpoint_register(context, "open samples", self->errors.open,
                                   self->at.window * cpr_open_sample_bytes(model->rank)) &&
           cpr_checkpoint_register(context, "kept samples", self->solver.kept,
                                   self->solver.kept_bytes) &&
           cpr_checkpoint_register(context, "scores", model->factor[work->mode],
                                   model->rank * column_bytes) &&
           cpr_checkpoint_register(context, "residuals", cpr_projected_residuals(work),
                                   column_bytes) &&
           cpr_checkpoint_register(context, "undetermined", &work->undetermined,
                                   sizeof work->undetermined);
}

static bool sweep_stretches(scoring *self)
{
    cpr_source *source = self->work->source;
    cpr_pass *pass = &self->pass;
    int axis = self->errors.axis;
    size_t n_samples = source->layout.size[axis], sample_bytes = pass->phase_total / n_samples;
    bool is_whole = self->at.window == cpr_sample_errors_full_window(&self->errors);
    size_t width = is_whole ? n_samples : self->at.window;

    cpr_sweep *sweep = cpr_sweep_open(source);
    bool ok = sweep != NULL, is_resumed = cpr_is_restoring(source->context, "open samples");
    while (ok && self->at.first < n_samples) {
        cpr_box stretch = cpr_whole_box(&source->layout);
        stretch.start[axis] = self->at.first;
        stretch.extent[axis] = cpr_min(width, n_samples - self->at.first);
        stretch.entries = cpr_product(stretch.extent, 0, stretch.order);
        pass->region = &stretch;
        pass->phase_done = self->at.first * sample_bytes;

        if (is_resumed) {
            cpr_box cover = cpr_pass_cover(source, pass);
            cpr_sample_errors_resume(&self->errors, &cover, pass->position);
        }

        ok = cpr_sweep_run(sweep, pass);
        pass->region = NULL;
        if (!ok || self->at.first + width >= n_samples)
            break;

        /* A short sweep may have reported nothing. */
        self->at.first += width;
        is_resumed = false;
        pass->position = 0;
        ok = cpr_report_step(source->context,
                             (cpr_step){pass->phase, "bytes", self->at.first * sample_bytes,
                                        pass->phase_total, NAN});
    }

    cpr_sweep_close(sweep);
    return ok;
}

bool cpr_find_scores(cpr_projecting *work)
{
    scoring self = {.work = work};
    set_up(&self, work, &work->made->factors);
    self.solver.scores = work->made->factors.factor[work->mode];
    self.solver.squared_residuals = cpr_projected_residuals(work);

    cpr_arena arena = {0};
    size_t mark = cpr_checkpoint_mark(work->context);
    bool ok =
        choose_window(&self) &&
        CPR_ALLOCATE(work->context, &arena, carve(&self, &arena, self.at.window)) &&
        register_sums(&self) && sweep_stretches(&self) && cpr_survey_conclude(&self.survey) &&
        cpr_sample_solver_finish(&self.solver, work->context, self.survey.totals.n_missing > 0);
    cpr_checkpoint_release(work->context, mark);
    cpr_free(arena.base);

    work->totals = self.survey.totals;
    if (ok && work->undetermined.count)
        cpr_warn(work->context,
                 "%zu of the %zu samples, first that at index %zu, have too few entries to "
                 "determine their scores: many fit equally well, so do not rely on those given",
                 (size_t)work->undetermined.count, work->made->factors.size[work->mode],
                 (size_t)work->undetermined.first);
    return ok;
}
