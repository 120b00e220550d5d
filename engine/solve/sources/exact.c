#include "engine/solve/sources/exact.h"

#include <math.h>
#include <string.h>

#include "kernels/linalg.h"

/* The largest sizes over the groups that a pass can be for. */
static cpr_group largest_group(const cpr_exact *exact)
{
    cpr_group largest = {0};
    for (int mode = 0; exact->updates && mode < exact->run->order; mode++) {
        if (!cpr_tree_starts_group(&exact->tree, exact->run->order, mode))
            continue;
        cpr_group group = cpr_tree_group(&exact->tree, exact->run->source, mode);
        largest.sums = cpr_max(largest.sums, group.sums);
        largest.folded_sums = cpr_max(largest.folded_sums, group.folded_sums);
    }
    return largest;
}

static bool has_pairs(const cpr_exact *exact)
{
    return exact->updates && exact->run->totals.n_missing > 0;
}

/* Of one candidate's sums, for a group with `entries` for each component. */
static size_t sums_bytes(const cpr_run *run, size_t entries, size_t rank)
{
    return cpr_times(entries, cpr_run_sum_rows(run, rank) * sizeof(double));
}

static void carve(cpr_exact *exact, cpr_arena *arena)
{
    cpr_run *run = exact->run;
    cpr_group largest = largest_group(exact);
    size_t slowest = largest.folded_sums ? run->source->layout.size[0] : 0;
    exact->shares = cpr_carve(arena, run->n_candidates, sizeof *exact->shares);
    exact->members = cpr_carve(arena, 2 * run->n_candidates, sizeof(cpr_consumer *));
    exact->work = cpr_carve(arena, 2 * largest.sums, sizeof(double));
    for (size_t t = 0; t < run->n_candidates; t++) {
        size_t rank = run->candidates[t].model.rank, row_bytes = rank * sizeof(double);
        cpr_exact_share share = {
            .exact = exact, .candidate = &run->candidates[t], .is_active = true};
        share.sums = cpr_carve(arena, sums_bytes(run, largest.sums, rank), 1);
        if (has_pairs(exact))
            cpr_factors_carve(&share.pairs, arena, run->order, run->shape, cpr_pair_count(rank));
        share.folded_sums = cpr_carve(arena, largest.folded_sums, row_bytes);
        share.folded_rows = cpr_carve(arena, slowest, row_bytes);
        share.slices = cpr_carve(arena, run->n_slices, sizeof(double));
        if (exact->shares)
            exact->shares[t] = share;
    }
}

static size_t pass_bytes(cpr_run *run, unsigned kept)
{
    cpr_bundle bundle = cpr_bundle_of(NULL);
    for (size_t t = 0; t < run->n_candidates; t++) {
        cpr_mttkrp mttkrp;
        cpr_mttkrp_init(&mttkrp, run->source, &run->candidates[t].model, kept, CPR_OF_RESIDUAL);
        cpr_bundle_add(&bundle, &mttkrp.consumer);
        if (!kept || !run->totals.n_missing)
            continue;
        cpr_factors pairs = {.rank = cpr_pair_count(run->candidates[t].model.rank)};
        cpr_mttkrp_init(&mttkrp, run->source, &pairs, kept, CPR_OF_OBSERVED_ONES);
        cpr_bundle_add(&bundle, &mttkrp.consumer);
    }
    return cpr_pass_bytes(run->source,
                          &(cpr_pass){.consumers = {&run->survey.consumer, &bundle.consumer}});
}

static cpr_exact plan(cpr_run *run, bool updates)
{
    cpr_exact exact = {
        .run = run, .updates = updates, .tree = cpr_tree_plan(run->source, run->max_rank)};
    exact.tree.is_flat = has_pairs(&exact);
    return exact;
}

size_t cpr_exact_bytes(cpr_run *run, bool updates)
{
    cpr_exact exact = plan(run, updates);
    cpr_arena arena = {0};
    carve(&exact, &arena);
    size_t most = pass_bytes(run, 0);
    for (int mode = 0; updates && mode < run->order; mode++)
        if (cpr_tree_starts_group(&exact.tree, run->order, mode))
            most =
                cpr_max(most, pass_bytes(run, cpr_tree_group(&exact.tree, run->source, mode).axes));
    return arena.bytes + most;
}

bool cpr_exact_open(cpr_exact *exact, cpr_run *run, bool updates)
{
    *exact = plan(run, updates);
    cpr_sweep_trim(run->sweep);
    cpr_arena arena = {0};
    carve(exact, &arena);
    if (!cpr_arena_open(run->context, &arena))
        return false;
    exact->memory = arena.base;
    carve(exact, &arena);
    return true;
}

void cpr_exact_close(cpr_exact *exact)
{
    cpr_sweep_trim(exact->run->sweep);
    cpr_free(exact->memory);
    exact->memory = NULL;
}

/* out (rank rows, `ld` apart) = the MTTKRP for one axis of `sums`, which has the given extents. */
static void contract_others(const cpr_exact_share *share, const double *sums, const size_t *extent,
                            unsigned axes, int own_axis, double *out, size_t ld)
{
    const cpr_layout *layout = &share->exact->run->source->layout;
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

static void extents_of(const cpr_layout *layout, unsigned axes, size_t *extent)
{
    for (int axis = 0; axis < layout->order; axis++)
        extent[axis] = axes >> axis & 1 ? layout->size[axis] : 1;
}

/* The pass contracted X - spare. Adds the spare's own part to the MTTKRP in `values`, and on the
 * first update completes the tensor's squared norm with twice their inner product. */
static void add_spare(cpr_exact_share *share, int mode, size_t start, size_t count, double *values,
                      const double *cross)
{
    const cpr_factors *spare = &share->candidate->spare;
    size_t rank = spare->rank, size = spare->size[mode];
    const double *rows = spare->factor[mode] + start;
    double *weighted = share->exact->run->square + rank * rank;
    for (size_t r = 0; r < rank; r++) {
        for (size_t i = 0; mode == share->exact->group.first_mode && i < count; i++)
            share->squared_norm +=
                2 * spare->weights[r] * rows[r * size + i] * values[r * size + i];
        for (size_t s = 0; s < rank; s++)
            weighted[r * rank + s] = cross[r * rank + s] * spare->weights[s];
    }
    cpr_gemm_nn(CPR_DOUBLE, rank, count, rank, (cpr_strided){weighted, rank, 1}, rows, size, values,
                size, true);
}

static void fold_band(cpr_mttkrp *mttkrp, size_t start, size_t count)
{
    cpr_exact_share *share = (cpr_exact_share *)mttkrp;
    const cpr_group *group = &share->exact->group;
    cpr_candidate *candidate = share->candidate;
    int mode = group->first_mode;
    size_t size = candidate->model.size[mode], rest = group->folded_sums, extent[CPR_ORDER_LIMIT];
    extents_of(mttkrp->layout, group->axes, extent);
    extent[0] = count;
    double *rows = share->folded_rows + start;
    contract_others(share, share->sums, extent, group->axes, 0, rows, size);
    if (mttkrp->operand == CPR_OF_RESIDUAL)
        add_spare(share, mode, start, count, rows, candidate->solver.gram);
    share->explained +=
        cpr_solver_apply(&candidate->solver, &candidate->model, mode, start, count, rows, size);
    for (size_t r = 0; r < candidate->model.rank; r++)
        cpr_real(CPR_DOUBLE)
            ->gemm_nn(1, rest, count, (cpr_strided){rows + r * size, 0, 1},
                      share->sums + r * count * rest, rest, share->folded_sums + r * rest, rest,
                      true);
    memset(share->sums, 0, candidate->model.rank * count * rest * sizeof(double));
}

static void begin_pairs(cpr_exact_share *share)
{
    const cpr_factors *model = &share->candidate->model;
    cpr_exact *exact = share->exact;
    for (int mode = 0; mode < model->order; mode++)
        cpr_pair_products(model->rank, model->size[mode], model->factor[mode],
                          share->pairs.factor[mode]);
    cpr_mttkrp_init(&share->observed, exact->run->source, &share->pairs, exact->group.axes,
                    CPR_OF_OBSERVED_ONES);
    share->observed.sums = share->sums + model->rank * exact->group.sums;
    cpr_bundle_add(&exact->bundle, &share->observed.consumer);
}

static void begin_share(cpr_exact_share *share, bool of_residual, cpr_precision precision)
{
    const cpr_group *group = &share->exact->group;
    cpr_run *run = share->exact->run;
    cpr_candidate *candidate = share->candidate;
    size_t row_bytes = candidate->model.rank * sizeof(double);
    cpr_mttkrp_init(&share->mttkrp, run->source, cpr_candidate_answer(run, candidate), group->axes,
                    of_residual               ? CPR_OF_RESIDUAL
                    : has_pairs(share->exact) ? CPR_OF_OBSERVED_VALUES
                                              : CPR_OF_VALUES);
    share->mttkrp.sums =
        memset(share->sums, 0, sums_bytes(run, group->sums, candidate->model.rank));
    if (of_residual)
        cpr_mttkrp_set_slices(&share->mttkrp,
                              memset(share->slices, 0, run->n_slices * sizeof(double)));
    if (has_pairs(share->exact))
        begin_pairs(share);
    share->squared_norm = share->explained = 0;
    if (of_residual && group->axes) {
        cpr_factors_copy(&candidate->spare, &candidate->model);
        share->squared_norm = cpr_factors_inner(&candidate->spare, &candidate->spare, run->square);
    }
    if (!group->is_folded)
        return;
    share->mttkrp.end_band = fold_band;
    memset(share->folded_sums, 0, group->folded_sums * row_bytes);
    cpr_factors_cross(&candidate->model, &candidate->model, group->first_mode,
                      candidate->solver.gram, run->square);
    cpr_solver_prepare(&candidate->solver, precision, cpr_candidate_diagonal(run, candidate));
}

static bool register_share(cpr_exact_share *share, int t)
{
    const cpr_group *group = &share->exact->group;
    cpr_context *context = share->exact->run->context;
    const cpr_factors *model = &share->candidate->model;
    size_t row_bytes = model->rank * sizeof(double),
           rows = group->is_folded ? model->size[group->first_mode] : 0;
    const struct {
        const char *name;
        double *values;
        size_t bytes;
    } parts[] = {
        {"sums", share->sums, sums_bytes(share->exact->run, group->sums, model->rank)},
        {"slice sums", share->slices,
         share->mttkrp.slice_residuals[0] ? share->exact->run->n_slices * sizeof(double) : 0},
        {"folded sums", share->folded_sums, group->folded_sums * row_bytes},
        {"folded rows", share->folded_rows, rows * row_bytes},
        {"energy seen", &share->squared_norm, sizeof(double)},
        {"explained", &share->explained, sizeof(double)},
        {"residual", &share->mttkrp.residual_squared_norm, sizeof(double)}};
    bool ok = true;
    for (size_t i = 0; ok && i < sizeof parts / sizeof *parts; i++)
        ok = cpr_checkpoint_register_bulk(context, cpr_section_name(parts[i].name, t).text,
                                          parts[i].values, parts[i].bytes);
    return ok;
}

static bool run_kept(cpr_exact *exact)
{
    cpr_run *run = exact->run;
    size_t mark = cpr_checkpoint_mark(run->context);
    bool ok = cpr_run_add_survey(run, &exact->pass, cpr_checkpoint_register_bulk) &&
              cpr_register_position(cpr_checkpoint_register_bulk, run->context, &exact->pass);
    for (size_t t = 0; ok && t < run->n_candidates; t++)
        ok = !exact->shares[t].is_active || register_share(&exact->shares[t], (int)t);
    ok = ok && cpr_run_pass(run, &exact->pass);
    cpr_checkpoint_release(run->context, mark);
    return ok;
}

bool cpr_exact_pass(cpr_exact *exact, int mode, bool of_residual, const char *phase)
{
    cpr_run *run = exact->run;
    if (!cpr_tree_starts_group(&exact->tree, run->order, mode))
        return cpr_fail_checkpoint(run->context, "cursor");
    exact->group =
        exact->updates ? cpr_tree_group(&exact->tree, run->source, mode) : (cpr_group){0};
    exact->bundle = cpr_bundle_of(exact->members);
    exact->pass = (cpr_pass){.phase = phase, .precision = run->precision};
    for (size_t t = 0; of_residual && t < run->n_candidates; t++) {
        const cpr_candidate *candidate = &run->candidates[t];
        double expected =
            isfinite(candidate->convergence.best_fit) ? 1 - candidate->convergence.best_fit : 0;
        if (exact->shares[t].is_active &&
            cpr_residual_precision(cpr_candidate_answer(run, candidate), expected, run->square) ==
                CPR_DOUBLE)
            exact->pass.precision = CPR_DOUBLE;
    }
    for (size_t t = 0; t < run->n_candidates; t++)
        if (exact->shares[t].is_active) {
            begin_share(&exact->shares[t], of_residual, exact->pass.precision);
            cpr_bundle_add(&exact->bundle, &exact->shares[t].mttkrp.consumer);
        }
    if (exact->bundle.count > 0)
        cpr_pass_add(&exact->pass, &exact->bundle.consumer);
    if (exact->companion)
        cpr_pass_add(&exact->pass, exact->companion);
    if (!run_kept(exact))
        return false;
    for (size_t t = 0; t < run->n_candidates; t++) {
        cpr_exact_share *share = &exact->shares[t];
        if (share->is_active)
            share->squared_norm +=
                of_residual ? share->mttkrp.residual_squared_norm : run->totals.squared_norm;
        if (share->is_active && of_residual)
            memcpy(share->candidate->slice_residuals, share->slices,
                   run->n_slices * sizeof(double));
    }
    return true;
}

/* The folded sums were made with the rows as solved, and the model now holds them as unit columns.
 * A column that came out zero left nothing in them, so it must stay out of the group's solves. */
static void adopt_folded_rows(cpr_exact_share *share, int mode)
{
    cpr_factors *model = &share->candidate->model;
    size_t rest = share->exact->group.folded_sums;
    cpr_factors_set_mode(model, mode, share->folded_rows);
    for (size_t r = 0; r < model->rank; r++) {
        double weight = model->weights[r];
        share->folded_rows[r] = weight;
        for (size_t i = 0; weight > 0 && i < rest; i++)
            share->folded_sums[r * rest + i] /= weight;
    }
}

static void leave_out_zero_columns(const cpr_exact_share *share, size_t size, double *values)
{
    const cpr_solver *solver = &share->candidate->solver;
    for (size_t r = 0, rank = solver->rank; r < rank; r++) {
        if (share->folded_rows[r] > 0)
            continue;
        memset(values + r * size, 0, size * sizeof *values);
        for (size_t s = 0; s < rank; s++)
            solver->gram[r * rank + s] = solver->gram[s * rank + r] = 0;
    }
}

double cpr_exact_update(cpr_exact_share *share, int mode)
{
    const cpr_exact *exact = share->exact;
    cpr_run *run = exact->run;
    const cpr_layout *layout = &run->source->layout;
    cpr_candidate *candidate = share->candidate;
    cpr_factors *model = &candidate->model;
    bool is_folded = exact->group.is_folded;
    if (is_folded && mode == exact->group.first_mode) {
        adopt_folded_rows(share, mode);
        return share->squared_norm - share->explained;
    }
    if (has_pairs(exact)) {
        share->explained = cpr_solver_apply_each(&candidate->solver, model, mode, share->sums,
                                                 share->observed.sums, exact->pass.precision,
                                                 cpr_candidate_diagonal(run, candidate));
        cpr_factors_set_mode(model, mode, share->sums);
        return share->squared_norm - share->explained;
    }
    unsigned axes = exact->group.axes & ~(unsigned)is_folded;
    size_t size = model->size[mode], extent[CPR_ORDER_LIMIT];
    extents_of(layout, axes, extent);
    contract_others(share, is_folded ? share->folded_sums : share->sums, extent, axes,
                    cpr_layout_axis(layout, mode), run->solved, size);
    if (share->mttkrp.operand == CPR_OF_RESIDUAL) {
        cpr_factors_cross(model, &candidate->spare, mode, candidate->solver.gram, run->square);
        add_spare(share, mode, 0, size, run->solved, candidate->solver.gram);
    }
    cpr_factors_cross(model, model, mode, candidate->solver.gram, run->square);
    if (is_folded)
        leave_out_zero_columns(share, size, run->solved);
    cpr_solver_prepare(&candidate->solver, exact->pass.precision,
                       cpr_candidate_diagonal(run, candidate));
    share->explained =
        cpr_solver_apply(&candidate->solver, model, mode, 0, size, run->solved, size);
    cpr_factors_set_mode(model, mode, run->solved);
    return share->squared_norm - share->explained;
}

bool cpr_exact_measure(cpr_run *run, cpr_consumer *companion)
{
    cpr_exact exact;
    bool ok = cpr_exact_open(&exact, run, false), is_needed = companion != NULL;
    exact.companion = companion;
    for (size_t t = 0; ok && t < run->n_candidates; t++)
        is_needed |= exact.shares[t].is_active = !run->candidates[t].outcome.is_exact;
    ok = ok && (!is_needed ||
                cpr_exact_pass(&exact, 0, true,
                               companion ? "measuring and gathering" : "measuring the exact fit"));
    for (size_t t = 0; ok && t < run->n_candidates; t++) {
        cpr_outcome *outcome = &run->candidates[t].outcome;
        if (!outcome->is_exact)
            outcome->fit = cpr_run_fit_of(run, exact.shares[t].mttkrp.residual_squared_norm);
        outcome->is_exact = true;
        outcome->standard_error = 0;
    }
    cpr_exact_close(&exact);
    return ok;
}
