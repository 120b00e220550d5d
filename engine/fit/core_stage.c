/* The stage that compresses the tensor to a Tucker core in one pass, and fits the models to that
 * (Bro and Andersson's compression). If the pass also gathered a mode's arm, that mode then gets
 * one exact update, which lets its factor leave its basis. */
#include <string.h>

#include "engine/fit/rivals.h"
#include "engine/fit/stages.h"
#include "engine/passes/arm_basis.h"
#include "engine/passes/projection.h"
#include "engine/solve/sources/compressed.h"
#include "kernels/kernels.h"

typedef struct {
    cpr_run *run;
    const cpr_auto_plan *plan;
    cpr_bases bases;

    /* For the pass, and for checkpoints. */
    cpr_projection projection;
    cpr_survey survey; /* for the slices' squared norms, if the core measures */
    cpr_pass pass;
    size_t model_shape[CPR_ORDER_LIMIT];
    double *models[2];

    /* After the pass. */
    cpr_dense core; /* in the precision of the pass */
    void *columns;
    cpr_arm_basis arm_basis;
    cpr_mask mask;
    bool is_planning; /* so buffers are for the planned threads alone */
    cpr_dense_source core_source, arm_source;
    cpr_refiner refiner;
} stage;

/* An exact fit from the arms is a small difference of large sums. Until a plain file's values are
 * seen, they too may need double precision. */
static cpr_precision precision_of(const stage *self)
{
    return self->plan->core_measures || self->run->data.totals.squared_norm == 0
               ? CPR_DOUBLE
               : self->run->data.precision;
}

/* ---- Memory ---- */

static void carve_bases(stage *self, cpr_arena *arena)
{
    const cpr_run *run = self->run;
    cpr_bases_carve(&self->bases, arena, run->data.order, run->data.shape, self->plan->basis_width);
}

static void carve_pass(stage *self, cpr_arena *arena)
{
    const cpr_run *run = self->run;
    cpr_projection_carve(&self->projection, arena, run->data.source, &self->bases,
                         (unsigned)self->plan->arm_modes, precision_of(self));
    self->pass = (cpr_pass){.phase = "compressing",
                            .consumers = {&self->projection.consumer},
                            .precision = precision_of(self)};

    if (self->plan->core_measures) {
        cpr_survey_init(&self->survey, run->data.source, &run->data.source->layout,
                        &run->data.source->grid);
        for (int mode = 0; mode < run->data.order; mode++)
            self->survey.slice_squared_norm[mode] =
                cpr_carve(arena, run->data.shape[mode], sizeof(double));
        cpr_pass_add(&self->pass, &self->survey.consumer);
    }

    for (int mode = 0; mode < run->data.order; mode++)
        self->model_shape[mode] =
            run->constraints.of[mode] ? run->data.shape[mode] : self->bases.width[mode];
    for (int i = 0; i < 2; i++)
        self->models[i] =
            cpr_carve_model(arena, run->data.order, self->model_shape, run->workspace.rank);
}

/* The arm from which the core follows, or NULL if the pass gives the core itself. */
static const cpr_projected *first_arm(const stage *self)
{
    return self->projection.results[0].mode >= 0 ? &self->projection.results[0] : NULL;
}

static void carve_fit(stage *self, cpr_arena *arena)
{
    cpr_run *run = self->run;
    const cpr_bases *bases = &self->bases;
    const cpr_projected *arm = first_arm(self);
    const cpr_layout *layout = &run->data.source->layout;

    self->core = self->projection.results[0].sums;
    if (arm) {
        size_t width = bases->width[arm->mode];
        cpr_dense_carve(&self->core, arena,
                        cpr_dense_layout(layout, bases->width, precision_of(self)));
        self->columns = cpr_carve(arena, width * run->data.shape[arm->mode], sizeof(double));
        if (self->plan->long_modes)
            cpr_arm_basis_carve(&self->arm_basis, arena, &arm->sums.layout, arm->mode, width);
    }

    /* The pass's own sums must stay as they are, for checkpoints. */
    cpr_dense copies[2];
    for (cpr_precision precision = 0; precision < 2; precision++)
        if (precision == precision_of(self) && !run->data.totals.n_missing)
            copies[precision] = self->core;
        else
            cpr_dense_carve(&copies[precision], arena,
                            cpr_dense_layout(layout, bases->width, precision));
    self->core_source = (cpr_dense_source){.bases = bases};
    for (int mode = 0; mode < run->data.order; mode++)
        self->core_source.tensors[mode] = copies[CPR_DOUBLE];
    self->arm_source = self->core_source;
    self->core_source.is_core = true;
    self->core_source.single = copies[CPR_SINGLE];
    if (run->data.totals.n_missing) {
        cpr_mask_carve(&self->mask, arena, layout, self->is_planning ? NULL : run->context);
        self->core_source.mask = &self->mask;
    }
    cpr_dense_source_carve(&self->core_source, arena, run->data.team, run->workspace.rank);

    for (int i = 0; arm && i < self->projection.n_results; i++)
        self->arm_source.tensors[arm[i].mode] = arm[i].sums;
    if (arm || self->plan->core_measures)
        cpr_dense_source_carve(&self->arm_source, arena, run->data.team, run->workspace.rank);
    cpr_refiner_carve(&self->refiner, arena, run, self->model_shape);
}

/* Beside the bases, at their present widths. */
static size_t bytes_needed(const stage *self)
{
    stage copy = *self;
    copy.is_planning = true;
    size_t passing = CPR_BYTES_OF(arena, carve_pass(&copy, arena));
    size_t fitting = CPR_BYTES_OF(arena, carve_fit(&copy, arena));

    const cpr_source *source = self->run->data.source;
    size_t box_bytes = cpr_max(source->grid.box_entries, CPR_WHOLE_CORE_ENTRIES) *
                       cpr_precision_bytes(precision_of(self));
    if (copy.projection.consumer.partial_bytes > CPR_MOST_BOX_GROWTH * box_bytes)
        return CPR_HUGE;
    return passing + cpr_max(fitting, cpr_pass_bytes(source, &copy.pass));
}

/* ---- The widths ---- */

static size_t least_width(const cpr_run *run, int mode)
{
    return cpr_is_own_core(run) ? run->data.shape[mode]
                                : cpr_min(run->workspace.rank, run->data.shape[mode]);
}

size_t cpr_core_stage_bytes(cpr_run *run, const cpr_auto_plan *plan)
{
    stage self = {.run = run, .plan = plan};
    size_t bases_bytes = CPR_BYTES_OF(arena, carve_bases(&self, arena));
    for (int mode = 0; mode < run->data.order; mode++)
        if (!(plan->long_modes >> mode & 1))
            self.bases.width[mode] = least_width(run, mode);

    return bases_bytes + cpr_max(bytes_needed(&self), cpr_find_bases_bytes(run, plan));
}

/* The mode whose last vector holds the least for what it adds to the core, or -1. */
static int cheapest_to_narrow(const stage *self, bool keeps_least_widths)
{
    const cpr_bases *bases = &self->bases;
    int cheapest = -1;
    double least_loss = INFINITY;
    for (int mode = 0; mode < bases->order; mode++) {
        size_t width = bases->width[mode];
        if (self->plan->long_modes >> mode & 1 ||
            width <= (keeps_least_widths ? least_width(self->run, mode) : 1))
            continue;
        double loss = bases->shares[mode][width - 1] * (double)width;
        if (cheapest < 0 || loss < least_loss) {
            cheapest = mode;
            least_loss = loss;
        }
    }
    return cheapest;
}

/* No model of rank R explains what lies outside a mode's leading R vectors. */
static double least_residual_share(const stage *self)
{
    const cpr_bases *bases = &self->bases;
    double most = 0;
    for (int mode = 0; mode < bases->order; mode++) {
        double rest = 0;
        for (size_t w = self->run->workspace.rank; w < bases->n_vectors[mode]; w++)
            rest += bases->shares[mode][w];
        most = fmax(most, rest);
    }
    return most;
}

/* Drops the weakest vectors: for speed while that loses less than the rank does anyway, and then
 * for memory. */
static void choose_widths(stage *self, size_t room)
{
    const cpr_run *run = self->run;
    cpr_bases *bases = &self->bases;
    if (cpr_is_own_core(run)) {
        memcpy(bases->width, run->data.shape, sizeof bases->width);
        return;
    }

    /* Each vector costs the arms arithmetic on the whole tensor, and past a gap lies only noise. */
    size_t rank = run->workspace.rank, narrow = cpr_least_arm_width(rank);
    for (int mode = 0; mode < run->data.order; mode++)
        if ((self->plan->arm_modes & ~self->plan->long_modes) && bases->width[mode] > narrow &&
            CPR_CLEAR_GAP * bases->shares[mode][narrow] < bases->shares[mode][rank - 1])
            bases->width[mode] = narrow;

    size_t ample = cpr_max(run->data.entries / CPR_AMPLE_COMPRESSION, CPR_WHOLE_CORE_ENTRIES);
    double allowed_loss = least_residual_share(self);
    for (int mode; cpr_product(bases->width, 0, run->data.order) > ample &&
                   (mode = cheapest_to_narrow(self, false)) >= 0;
         bases->width[mode]--)
        if ((allowed_loss -= bases->shares[mode][bases->width[mode] - 1]) < 0)
            break;

    for (int mode; bytes_needed(self) > room && (mode = cheapest_to_narrow(self, true)) >= 0;)
        bases->width[mode]--;

    /* A mode has no more directions than the others have together. */
    size_t entries = cpr_product(bases->width, 0, run->data.order);
    for (int mode = 0; mode < run->data.order; mode++)
        if (self->plan->long_modes >> mode & 1)
            bases->width[mode] = cpr_min(bases->width[mode], entries / bases->width[mode]);
}

static bool register_bases(stage *self)
{
    cpr_context *context = self->run->context;
    cpr_bases *bases = &self->bases;
    bool ok = cpr_checkpoint_register(context, "widths", bases->width, sizeof bases->width),
         sound = true;
    size_t entries = cpr_product(bases->width, 0, bases->order);
    for (int mode = 0; ok && mode < bases->order; mode++) {
        size_t width = bases->width[mode], size = bases->size[mode];
        bool is_long = self->plan->long_modes >> mode & 1;
        sound &= width > 0 && (width == size || width <= bases->n_vectors[mode]) &&
                 (!is_long || width <= entries / width);
        ok = is_long || cpr_checkpoint_register(context, cpr_section_name("vectors", mode).text,
                                                bases->vectors[mode],
                                                bases->n_vectors[mode] * size * sizeof(double));
    }
    return ok && (sound || cpr_fail_checkpoint(context, "widths"));
}

/* Takes the bases from the checkpoint, unless they need more memory than there is now. */
static bool obtain_bases(stage *self, size_t bases_bytes)
{
    cpr_run *run = self->run;
    size_t mark = cpr_checkpoint_mark(run->context), left = cpr_memory_left(run->context);
    if (cpr_is_restoring(run->context, "widths")) {
        if (!register_bases(self))
            return false;
        if (bytes_needed(self) <= left)
            return true;
        cpr_note(run->context,
                 "the checkpoint's core needs more --memory, so a smaller one takes its place");
        cpr_checkpoint_release(run->context, mark);
        memcpy(self->bases.width, self->bases.n_vectors, sizeof self->bases.width);
        run->cursor.is_midway = false;
    }

    if (!run->data.totals.n_missing && !cpr_find_bases(run, self->plan, &self->bases))
        return false;
    choose_widths(self, cpr_min(cpr_less(self->plan->core_bytes, bases_bytes), left));
    return register_bases(self);
}

/* ---- The pass ---- */

static bool compress(stage *self)
{
    cpr_run *run = self->run;
    cpr_context *context = run->context;
    size_t model_bytes =
        cpr_factors_at(NULL, run->data.order, self->model_shape, run->workspace.rank).n_values *
        sizeof(double);
    bool ok = cpr_checkpoint_register(context, "core model", self->models[0], model_bytes) &&
              cpr_checkpoint_register(context, "core previous", self->models[1], model_bytes) &&
              cpr_projection_begin(&self->projection, &self->bases) &&
              (!self->plan->core_measures ||
               cpr_survey_register(&self->survey, &self->pass, cpr_checkpoint_register_bulk)) &&
              cpr_register_position(cpr_checkpoint_register_bulk, context, &self->pass) &&
              cpr_data_pass(&run->data, &self->pass);
    if (ok)
        cpr_projection_finish(&self->projection);
    cpr_sweep_trim(run->data.sweep);
    return ok;
}

static bool finish_core(stage *self)
{
    cpr_run *run = self->run;
    const cpr_projected *arm = first_arm(self);
    if (arm) {
        if (self->plan->long_modes &&
            !cpr_arm_basis_find(&self->arm_basis, run->context, run->data.team, &arm->sums,
                                arm->mode, run->options.seed, &self->bases))
            return false;
        cpr_bases_columns(&self->bases, arm->mode, precision_of(self), self->columns);
        cpr_dense_multiply(run->data.team, &arm->sums, arm->mode, self->bases.width[arm->mode],
                           self->columns, self->core.values);
    }

    if (run->data.totals.n_missing)
        cpr_mask_take(&self->mask, run->data.team, &self->core);

    size_t entries = cpr_layout_entries(&self->core.layout);
    void *copies[] = {[CPR_SINGLE] = self->core_source.single.values,
                      [CPR_DOUBLE] = self->core_source.tensors[0].values};
    for (cpr_precision precision = 0; precision < 2; precision++) {
        if (copies[precision] == self->core.values)
            continue;
        cpr_real(precision)->convert(self->core.layout.dtype, self->core.values, copies[precision],
                                     entries);
        cpr_real(precision)->split_missing(copies[precision], copies[precision], NULL, entries);
    }
    cpr_dense_source_set_norm(&self->core_source, run->data.totals.squared_norm);
    return true;
}

/* ---- The fits ---- */

/* The updates move the model at right angles to the bases, so what they take off the squared
 * residual is the squared distance that it moves. */
static void update_from_arms(stage *self, cpr_candidate *candidate)
{
    cpr_run *run = self->run;
    cpr_factors *model = &candidate->model, *previous = &candidate->previous;
    cpr_als als = cpr_run_als(run, &self->arm_source.source, "");
    double before = candidate->momentum.fit = candidate->outcome.fit;
    cpr_factors_copy(previous, model);
    cpr_als_update(&als, candidate, 0, run->data.order, CPR_DOUBLE);
    if (self->plan->long_modes)
        return;

    double *square = run->workspace.square, squared_norm = run->data.totals.squared_norm;
    double moved = cpr_factors_inner(model, model, square) +
                   cpr_factors_inner(previous, previous, square) -
                   2 * cpr_factors_inner(model, previous, square);
    double fit = candidate->outcome.fit =
        cpr_fit_of(&run->data, pow(1 - before, 2) * squared_norm - moved);
    bool gains = (fit - before) / CPR_ARMS_OVER_PASS > cpr_gain_worth_a_pass(run, self->plan, fit);

    /* A component that doubled, and is no mere noise, is on its way to what the bases missed. */
    for (size_t r = 0; r < model->rank; r++)
        gains |= model->weights[r] > 2 * previous->weights[r] &&
                 pow(model->weights[r], 2) > 1e-3 * pow(1 - fit, 2) * squared_norm;
    candidate->outcome.is_final = !gains;
}

/* ||X_i - M_i||^2 = ||X_i||^2 - 2 a_i' m_i + a_i' V a_i for slice i, where a_i is the weighted row
 * of its mode's factor, m_i that of the MTTKRP, and V the Gram matrix. */
static void measure_from_arms(stage *self, cpr_candidate *candidate)
{
    cpr_run *run = self->run;
    const cpr_factors *model = &candidate->model;
    size_t rank = model->rank;
    double *residuals = candidate->slice_residuals, total = 0;
    for (int mode = 0; mode < run->data.order; residuals += run->data.shape[mode++]) {
        cpr_normal_equations equations = {.precision = CPR_DOUBLE,
                                          .gram = candidate->solver.gram,
                                          .mttkrp = run->workspace.mttkrp};
        self->arm_source.source.form(&self->arm_source.source, candidate, mode, &equations);

        size_t size = run->data.shape[mode];
        double *row = run->workspace.square;
        for (size_t i = 0; i < size; i++) {
            for (size_t r = 0; r < rank; r++)
                row[r] = model->weights[r] * model->factor[mode][r * size + i];
            double residual = self->survey.slice_squared_norm[mode][i];
            for (size_t r = 0; r < rank; r++)
                residual += row[r] * (cpr_dot(equations.gram + r * rank, row, rank) -
                                      2 * equations.mttkrp[r * size + i]);
            residuals[i] = fmax(residual, 0);
            total += mode == 0 ? residual : 0;
        }
    }
    candidate->outcome.fit = cpr_fit_of(&run->data, total);
    candidate->outcome.is_exact = true;
}

static bool fit_candidate(void *user, size_t t)
{
    stage *self = user;
    cpr_run *run = self->run;
    cpr_candidate *candidate = &run->candidates.at[t];
    bool is_given = t < self->plan->n_given;
    cpr_refiner *refiner = &self->refiner;
    refiner->source = &self->core_source.source;
    cpr_refiner_compress(refiner, candidate, &self->bases, self->model_shape, self->models);
    if (!run->cursor.is_midway && (is_given || run->data.totals.n_missing))
        cpr_bases_convert_model(&self->bases, &refiner->full_model, &candidate->model);
    else if (!run->cursor.is_midway)
        cpr_refiner_start(refiner, candidate);

    /* The leading vectors are the answer already, if that is the SVD. */
    bool searches = !is_given && !(cpr_run_seeks_svd(run) && candidate->is_first);
    bool ok =
        cpr_fit_with_rivals(refiner, &self->core_source, candidate, searches, "fitting the core");

    /* An interrupted run saves the model as it stands. */
    cpr_refiner_expand(refiner, candidate, ok || run->cursor.is_midway);
    if (ok && self->plan->core_measures)
        measure_from_arms(self, candidate);
    else if (ok && first_arm(self))
        update_from_arms(self, candidate);
    else if (ok)
        candidate->outcome.is_final = cpr_layout_entries(&self->core.layout) == run->data.entries;
    return ok;
}

/* The least change in the sums' rounding can flip a basis vector, and so change the start. A tensor
 * that is held is small, so processes share only its reading, and each makes the core as one alone
 * would. */
static bool hold_whole(cpr_run *run)
{
    cpr_data *data = &run->data;
    /* A resumed stage must restore its state before any pass. Each then reads for itself. */
    if (cpr_restoring_version(run->context))
        return true;

    /* The survey ends the pass at a first missing entry. */
    cpr_survey survey;
    cpr_survey_init(&survey, data->source, &data->source->layout, &data->source->grid);
    cpr_pass pass = {.phase = "reading the tensor",
                     .consumers = {&survey.consumer},
                     .precision = data->precision};
    bool ok = cpr_sweep_run(data->sweep, &pass) && cpr_sweep_fetch_cached(data->sweep, NULL, NULL);
    cpr_sweep_trim(data->sweep);
    return ok;
}

bool cpr_core_stage(cpr_run *run, const cpr_auto_plan *plan)
{
    stage self = {.run = run, .plan = plan};
    cpr_arena bases = {0}, passing = {0}, fitting = {0};
    bool is_alone = cpr_has_peers(run->context) && cpr_sweep_has_cache(run->data.sweep) &&
                    !run->data.totals.n_missing;
    if (is_alone && !hold_whole(run))
        return false;

    cpr_sweep_work_alone(run->data.sweep, is_alone);
    bool ok = CPR_ALLOCATE(run->context, &bases, carve_bases(&self, &bases)) &&
              obtain_bases(&self, bases.bytes) &&
              CPR_ALLOCATE(run->context, &passing, carve_pass(&self, &passing)) &&
              compress(&self) && CPR_ALLOCATE(run->context, &fitting, carve_fit(&self, &fitting)) &&
              finish_core(&self) &&
              cpr_run_in_turn(run, &run->cursor.candidate, fit_candidate, &self);

    cpr_sweep_work_alone(run->data.sweep, false);
    cpr_free(fitting.base);
    cpr_free(passing.base);
    cpr_free(bases.base);
    return ok;
}
