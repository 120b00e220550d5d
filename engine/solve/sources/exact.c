#include "engine/solve/sources/exact.h"

#include <assert.h>
#include <string.h>

#include "kernels/linalg.h"

/* ---- Memory ---- */

static bool has_pairs(const cpr_exact *exact)
{
    return exact->updates && exact->data->totals.n_missing > 0;
}

static void plan_tree(cpr_exact *exact)
{
    const cpr_source *source = exact->data->source;
    const cpr_constraints *constraints = &exact->candidates.at[0].solver.constraints;
    bool may_fold = !(constraints->of[source->layout.mode[0]] & CPR_OF_WHOLE_MODE);
    exact->tree = cpr_tree_plan(source, exact->workspace->rank, may_fold);
    exact->tree.is_flat |= has_pairs(exact);
}

/* The group of a pass from that mode, or an empty one if no pass starts there. */
static cpr_group group_from(const cpr_exact *exact, int mode)
{
    bool starts = exact->updates && cpr_tree_starts_group(&exact->tree, exact->data->order, mode);
    return starts ? cpr_tree_group(&exact->tree, exact->data->source, mode) : (cpr_group){0};
}

/* Of one candidate's sums, for a group with `entries` for each component. */
static size_t sums_bytes(const cpr_data *data, size_t entries, size_t rank)
{
    return cpr_times(entries, cpr_equation_rows(rank, data->totals.n_missing) * sizeof(double));
}

static void carve(cpr_exact *exact, cpr_arena *arena)
{
    const cpr_data *data = exact->data;
    size_t count = exact->candidates.count, sums = 0, folded_sums = 0;
    for (int mode = 0; mode < data->order; mode++) {
        sums = cpr_max(sums, group_from(exact, mode).sums);
        folded_sums = cpr_max(folded_sums, group_from(exact, mode).folded_sums);
    }
    size_t slowest = folded_sums ? data->source->layout.size[0] : 0;

    exact->shares = cpr_carve(arena, count, sizeof *exact->shares);
    exact->members = cpr_carve(arena, 2 * count, sizeof(cpr_consumer *));
    exact->work = cpr_carve(arena, 2 * sums, sizeof(double));

    for (size_t t = 0; t < count; t++) {
        cpr_exact_share share = {.exact = exact, .candidate = &exact->candidates.at[t]};
        size_t rank = share.candidate->model.rank, row_bytes = rank * sizeof(double);
        share.sums = cpr_carve(arena, sums_bytes(data, sums, rank), 1);
        if (has_pairs(exact))
            cpr_factors_carve(&share.pairs, arena, data->order, data->shape, cpr_pair_count(rank));
        share.folded_sums = cpr_carve(arena, folded_sums, row_bytes);
        share.folded_rows = cpr_carve(arena, slowest, row_bytes);
        share.slices = cpr_carve(arena, data->n_slices, sizeof(double));
        if (exact->shares)
            exact->shares[t] = share;
    }
}

static size_t pass_bytes(const cpr_exact *exact, unsigned kept)
{
    cpr_data *data = exact->data;
    cpr_bundle bundle = cpr_bundle_of(NULL);
    for (size_t t = 0; t < exact->candidates.count; t++) {
        const cpr_factors *model = &exact->candidates.at[t].model;
        cpr_mttkrp mttkrp;
        cpr_mttkrp_init(&mttkrp, data->source, model, kept, CPR_OF_RESIDUAL);
        cpr_bundle_add(&bundle, &mttkrp.consumer);
        if (!kept || !data->totals.n_missing)
            continue;

        cpr_factors pairs = {.rank = cpr_pair_count(model->rank)};
        cpr_mttkrp_init(&mttkrp, data->source, &pairs, kept, CPR_OF_OBSERVED_ONES);
        cpr_bundle_add(&bundle, &mttkrp.consumer);
    }

    cpr_pass pass = {.consumers = {&data->survey.consumer, &bundle.consumer}};
    return cpr_pass_bytes(data->source, &pass);
}

size_t cpr_exact_bytes(cpr_exact exact)
{
    plan_tree(&exact);
    size_t own_bytes = CPR_BYTES_OF(arena, carve(&exact, arena));

    size_t most = pass_bytes(&exact, 0);
    for (int mode = 0; mode < exact.data->order; mode++)
        most = cpr_max(most, pass_bytes(&exact, group_from(&exact, mode).axes));
    return own_bytes + most;
}

/* ---- From a node to a mode's MTTKRP ---- */

static void extents_of(const cpr_layout *layout, unsigned axes, size_t *extent)
{
    for (int axis = 0; axis < layout->order; axis++)
        extent[axis] = axes >> axis & 1 ? layout->size[axis] : 1;
}

/* out (rank rows, `ld` apart) = the MTTKRP for one axis of `sums`, which has the given extents. */
static void contract_others(const cpr_exact_share *share, const double *sums, const size_t *extent,
                            unsigned axes, int own_axis, double *out, size_t ld)
{
    const cpr_layout *layout = &share->exact->data->source->layout;
    const cpr_factors *model = &share->candidate->model;
    size_t entries = cpr_product(extent, 0, layout->order);

    for (size_t r = 0; r < model->rank; r++) {
        const double *vectors[CPR_ORDER_LIMIT];
        for (int axis = 0; axis < layout->order; axis++)
            vectors[axis] = model->factor[layout->mode[axis]] + r * layout->size[axis];
        memcpy(out + r * ld,
               cpr_contract_axes(layout->order, extent, axes & ~(1U << own_axis), vectors,
                                 sums + r * entries, share->exact->work),
               extent[own_axis] * sizeof *out);
    }
}

/* The pass took X - previous. Adds the previous model's own part to the MTTKRP in `values`, and on
 * the first update completes the tensor's squared norm with twice their inner product. `cross` is
 * the Hadamard product of the two models' inner products in the other modes. */
static void add_previous(cpr_exact_share *share, int mode, size_t start, size_t count,
                         double *values, const double *cross)
{
    const cpr_factors *previous = &share->candidate->previous;
    size_t rank = previous->rank, size = previous->size[mode];
    const double *rows = previous->factor[mode] + start, *weights = previous->weights;
    double *weighted = share->exact->workspace->square + rank * rank;

    for (size_t r = 0; r < rank; r++) {
        for (size_t i = 0; mode == share->exact->group.first_mode && i < count; i++)
            share->squared_norm += 2 * weights[r] * rows[r * size + i] * values[r * size + i];
        for (size_t s = 0; s < rank; s++)
            weighted[r * rank + s] = cross[r * rank + s] * weights[s];
    }
    cpr_gemm_nn(CPR_DOUBLE, rank, count, rank, (cpr_strided){weighted, rank, 1}, rows, size, values,
                size, true);
}

/* Within the pass: solves the slowest mode's rows for one band, and contracts its axis with them.
 */
static void fold_band(cpr_exact_share *share, size_t start, size_t count)
{
    const cpr_mttkrp *mttkrp = &share->mttkrp;
    const cpr_group *group = &share->exact->group;
    cpr_solver *solver = &share->candidate->solver;
    const cpr_factors *model = &share->candidate->model;
    int mode = group->first_mode;
    size_t size = model->size[mode], rest = group->folded_sums, extent[CPR_ORDER_LIMIT];
    extents_of(mttkrp->layout, group->axes, extent);
    extent[0] = count;

    double *rows = share->folded_rows + start;
    contract_others(share, share->sums, extent, group->axes, 0, rows, size);
    if (mttkrp->operand == CPR_OF_RESIDUAL)
        add_previous(share, mode, start, count, rows, solver->gram);
    share->explained += cpr_solver_apply(solver, model, mode, start, count, rows, size);

    for (size_t r = 0; r < model->rank; r++)
        cpr_real(CPR_DOUBLE)
            ->gemm_nn(1, rest, count, (cpr_strided){rows + r * size, 0, 1},
                      share->sums + r * count * rest, rest, share->folded_sums + r * rest, rest,
                      true);
    memset(share->sums, 0, model->rank * count * rest * sizeof(double));
}

/* Axis 0 is the slowest, so a band's boxes are consecutive. */
static void close_band(cpr_consumer *consumer, size_t id, const cpr_box *box)
{
    cpr_exact_share *share = (cpr_exact_share *)consumer;
    if ((id + 1) % (share->mttkrp.grid->n_boxes / consumer->n_bands) == 0)
        fold_band(share, box->start[0], box->extent[0]);
}

static void list_folded_sums(cpr_consumer *consumer, cpr_sum_list *list)
{
    cpr_exact_share *share = (cpr_exact_share *)consumer;
    size_t rank = share->candidate->model.rank;
    cpr_mttkrp_list_sums(consumer, list);
    if (!list->has_whole_bands)
        return;
    cpr_list_doubles(list, share->folded_sums, rank * share->exact->group.folded_sums);
    cpr_list_doubles(list, share->folded_rows, rank * share->mttkrp.layout->size[0]);
    cpr_list_doubles(list, &share->squared_norm, 1);
    cpr_list_doubles(list, &share->explained, 1);
}

/* Rows are combined as sums, so those to come must not hold an earlier pass's. */
static void zero_unsolved_rows(const cpr_exact_share *share)
{
    const cpr_exact *exact = share->exact;
    const cpr_grid *grid = share->mttkrp.grid;
    size_t band = cpr_pass_cover(exact->data->source, &exact->pass).entries / grid->count[0];
    size_t size = grid->size[0];
    size_t solved = cpr_min(cpr_times(exact->pass.position / band, grid->chunk[0]), size);
    for (size_t r = 0; r < share->candidate->model.rank; r++)
        memset(share->folded_rows + r * size + solved, 0, (size - solved) * sizeof(double));
}

/* The folded sums were made with the rows as solved, and the model now holds those as unit columns.
 */
static void rescale_folded_sums(cpr_exact_share *share)
{
    const cpr_factors *model = &share->candidate->model;
    size_t rest = share->exact->group.folded_sums;
    for (size_t r = 0; r < model->rank; r++) {
        double norm = share->folded_rows[r] = model->weights[r];
        for (size_t i = 0; norm > 0 && i < rest; i++)
            share->folded_sums[r * rest + i] /= norm;
    }
}

/* A column that came out zero left nothing in the folded sums, so it stays out of their solves. */
static void leave_out_zero_columns(const cpr_exact_share *share, size_t size,
                                   const cpr_normal_equations *equations)
{
    for (size_t r = 0, rank = share->candidate->model.rank; r < rank; r++) {
        if (share->folded_rows[r] > 0)
            continue;
        memset(equations->mttkrp + r * size, 0, size * sizeof(double));
        for (size_t s = 0; s < rank; s++)
            equations->gram[r * rank + s] = equations->gram[s * rank + r] = 0;
    }
}

static void form_from_node(cpr_exact_share *share, int mode, cpr_normal_equations *equations)
{
    const cpr_group *group = &share->exact->group;
    const cpr_layout *layout = &share->exact->data->source->layout;
    const cpr_factors *model = &share->candidate->model;
    double *square = share->exact->workspace->square;
    if (group->is_folded && mode == (group->first_mode + 1) % model->order)
        rescale_folded_sums(share);

    unsigned axes = group->axes & ~(unsigned)group->is_folded;
    size_t size = model->size[mode], extent[CPR_ORDER_LIMIT];
    extents_of(layout, axes, extent);
    contract_others(share, group->is_folded ? share->folded_sums : share->sums, extent, axes,
                    cpr_layout_axis(layout, mode), equations->mttkrp, size);
    if (share->mttkrp.operand == CPR_OF_RESIDUAL) {
        cpr_factors_cross(model, &share->candidate->previous, mode, equations->gram, square);
        add_previous(share, mode, 0, size, equations->mttkrp, equations->gram);
    }

    cpr_factors_cross(model, model, mode, equations->gram, square);
    if (group->is_folded)
        leave_out_zero_columns(share, size, equations);
}

static void form(cpr_equations_source *source, cpr_candidate *candidate, int mode,
                 cpr_normal_equations *equations)
{
    cpr_exact *exact = (cpr_exact *)source;
    cpr_exact_share *share = &exact->shares[candidate - exact->candidates.at];
    assert(share->is_active && exact->updates);

    equations->is_solved = exact->group.is_folded && mode == exact->group.first_mode;
    if (equations->is_solved) {
        equations->mttkrp = share->folded_rows;
    } else if (has_pairs(exact)) {
        equations->mttkrp = share->sums;
        equations->pairs = share->observed.sums;
    } else {
        form_from_node(share, mode, equations);
    }

    equations->precision = exact->pass.precision;
    equations->squared_norm = share->squared_norm - (equations->is_solved ? share->explained : 0);
}

/* ---- The pass ---- */

static void begin_pairs(cpr_exact_share *share)
{
    const cpr_factors *model = &share->candidate->model;
    cpr_exact *exact = share->exact;
    for (int mode = 0; mode < model->order; mode++)
        cpr_pair_products(model->rank, model->size[mode], model->factor[mode],
                          share->pairs.factor[mode]);

    cpr_mttkrp_init(&share->observed, exact->data->source, &share->pairs, exact->group.axes,
                    CPR_OF_OBSERVED_ONES);
    share->observed.sums = share->sums + model->rank * exact->group.sums;
    cpr_bundle_add(&exact->bundle, &share->observed.consumer);
}

static void begin_share(cpr_exact_share *share, bool of_residual)
{
    cpr_exact *exact = share->exact;
    const cpr_group *group = &exact->group;
    const cpr_data *data = exact->data;
    cpr_candidate *candidate = share->candidate;
    const cpr_factors *model = cpr_candidate_answer(candidate);
    double *square = exact->workspace->square;

    cpr_operand values = has_pairs(exact) ? CPR_OF_OBSERVED_VALUES : CPR_OF_VALUES;
    cpr_mttkrp_init(&share->mttkrp, data->source, model, group->axes,
                    of_residual ? CPR_OF_RESIDUAL : values);
    share->mttkrp.sums = memset(share->sums, 0, sums_bytes(data, group->sums, model->rank));
    share->squared_norm = share->explained = 0;
    if (has_pairs(exact))
        begin_pairs(share);

    if (of_residual)
        cpr_mttkrp_set_slices(&share->mttkrp,
                              memset(share->slices, 0, data->n_slices * sizeof(double)));
    if (of_residual && exact->updates) {
        cpr_factors_copy(&candidate->previous, model);
        share->squared_norm = cpr_factors_inner(model, model, square);
    }

    if (group->is_folded) {
        share->mttkrp.consumer.close = close_band;
        share->mttkrp.consumer.n_bands = data->source->grid.count[0];
        share->mttkrp.consumer.list_sums = list_folded_sums;
        memset(share->folded_sums, 0, group->folded_sums * model->rank * sizeof(double));
        cpr_factors_cross(model, model, group->first_mode, candidate->solver.gram, square);
        cpr_next_rule(data, candidate, group->first_mode);
        cpr_solver_factor(&candidate->solver, exact->pass.precision);
    }
    cpr_bundle_add(&exact->bundle, &share->mttkrp.consumer);
}

static bool register_share(cpr_exact_share *share, int t)
{
    const cpr_group *group = &share->exact->group;
    const cpr_data *data = share->exact->data;
    const cpr_factors *model = &share->candidate->model;
    size_t row_bytes = model->rank * sizeof(double);
    size_t rows = group->is_folded ? model->size[group->first_mode] : 0;
    size_t slices = share->mttkrp.slice_residuals[0] ? data->n_slices : 0;
    const struct {
        const char *name;
        double *values;
        size_t bytes;
    } parts[] = {{"sums", share->sums, sums_bytes(data, group->sums, model->rank)},
                 {"slice sums", share->slices, slices * sizeof(double)},
                 {"folded sums", share->folded_sums, group->folded_sums * row_bytes},
                 {"folded rows", share->folded_rows, rows * row_bytes},
                 {"energy seen", &share->squared_norm, sizeof(double)},
                 {"explained", &share->explained, sizeof(double)},
                 {"residual", &share->mttkrp.residual_squared_norm, sizeof(double)}};

    bool ok = true;
    for (size_t i = 0; ok && i < sizeof parts / sizeof *parts; i++)
        ok = cpr_checkpoint_register_bulk(data->context, cpr_section_name(parts[i].name, t).text,
                                          parts[i].values, parts[i].bytes);
    if (ok && group->is_folded)
        zero_unsolved_rows(share);
    return ok;
}

/* Components that cancel, or a fit near 1, need double precision to be measured. */
static cpr_precision measuring_precision(const cpr_exact *exact)
{
    for (size_t t = 0; t < exact->candidates.count; t++) {
        const cpr_candidate *candidate = &exact->candidates.at[t];
        double fit = candidate->convergence.best_fit, expected = isfinite(fit) ? 1 - fit : 0;
        if (exact->shares[t].is_active &&
            cpr_residual_precision(cpr_candidate_answer(candidate), expected,
                                   exact->workspace->square) == CPR_DOUBLE)
            return CPR_DOUBLE;
    }
    return exact->data->precision;
}

bool cpr_exact_pass(cpr_exact *exact, int mode, bool of_residual, const char *phase)
{
    cpr_data *data = exact->data;
    cpr_exact_share *shares = exact->shares;
    size_t count = exact->candidates.count;
    if (!cpr_tree_starts_group(&exact->tree, data->order, mode))
        return cpr_fail_checkpoint(data->context, "cursor");

    exact->group = group_from(exact, mode);
    exact->bundle = cpr_bundle_of(exact->members);
    exact->pass = (cpr_pass){
        .phase = phase, .precision = of_residual ? measuring_precision(exact) : data->precision};
    for (size_t t = 0; t < count; t++)
        if (shares[t].is_active)
            begin_share(&shares[t], of_residual);
    if (exact->bundle.count > 0)
        cpr_pass_add(&exact->pass, &exact->bundle.consumer);
    if (exact->companion)
        cpr_pass_add(&exact->pass, exact->companion);

    size_t mark = cpr_checkpoint_mark(data->context);
    bool ok = cpr_data_add_survey(data, &exact->pass, cpr_checkpoint_register_bulk) &&
              cpr_register_position(cpr_checkpoint_register_bulk, data->context, &exact->pass);
    for (size_t t = 0; ok && t < count; t++)
        ok = !shares[t].is_active || register_share(&shares[t], (int)t);

    cpr_rider *rider = of_residual ? exact->rider : NULL;
    ok = ok && (!rider || rider->board(rider, &exact->pass)) && cpr_data_pass(data, &exact->pass) &&
         (!rider || rider->alight(rider));
    cpr_checkpoint_release(data->context, mark);

    for (cpr_exact_share *share = shares; ok && share < shares + count; share++) {
        share->squared_norm +=
            of_residual ? share->mttkrp.residual_squared_norm : data->totals.squared_norm;
        if (share->is_active && of_residual)
            memcpy(share->candidate->slice_residuals, share->slices,
                   data->n_slices * sizeof(double));
    }
    return ok;
}

static int prepare(cpr_equations_source *source, int mode)
{
    cpr_exact *exact = (cpr_exact *)source;
    for (size_t t = 0; t < exact->candidates.count; t++)
        exact->shares[t].is_active = exact->candidates.at[t].convergence.stop == CPR_GOING;

    cpr_text phase = {""};
    size_t done = cpr_als_progress(exact->candidates, "", 0).done;
    cpr_text_append(&phase, "exact ALS, iteration %zu", done + 1);
    return cpr_exact_pass(exact, mode, false, phase.text) ? exact->group.n_modes : 0;
}

bool cpr_exact_open(cpr_exact *exact)
{
    exact->source = (cpr_equations_source){.prepare = prepare, .form = form};
    plan_tree(exact);
    cpr_sweep_trim(exact->data->sweep);
    return CPR_ALLOCATE(exact->data->context, &exact->arena, carve(exact, &exact->arena));
}

void cpr_exact_close(cpr_exact *exact)
{
    cpr_sweep_trim(exact->data->sweep);
    cpr_arena_close(&exact->arena);
}

bool cpr_exact_measure(cpr_exact exact, cpr_consumer *companion)
{
    assert(!exact.updates);
    exact.companion = companion;
    bool ok = cpr_exact_open(&exact), is_needed = companion != NULL;
    for (size_t t = 0; ok && t < exact.candidates.count; t++)
        is_needed |= exact.shares[t].is_active = !exact.candidates.at[t].outcome.is_exact;

    const char *phase = companion ? "measuring and gathering" : "measuring the exact fit";
    ok = ok && (!is_needed || cpr_exact_pass(&exact, 0, true, phase));

    for (size_t t = 0; ok && t < exact.candidates.count; t++) {
        cpr_outcome *outcome = &exact.candidates.at[t].outcome;
        if (!outcome->is_exact)
            outcome->fit = cpr_fit_of(exact.data, exact.shares[t].mttkrp.residual_squared_norm);
        outcome->is_exact = true;
        outcome->standard_error = 0;
    }
    cpr_exact_close(&exact);
    return ok;
}
