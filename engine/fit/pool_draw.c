#include "engine/fit/pool_draw.h"

#include "engine/fit/tuning.h"

/* No exact passes will polish a fit with missing entries, or the fits that validate a rank. So
 * those take all the fibers of a tensor up to this size. */
static const size_t SLIGHT_ENTRIES = (size_t)1 << 20;
/* Lower ranks get the fibers of this one, which cost little. */
enum { LEAST_RANK = 4 };

void cpr_choose_pool_counts(const cpr_run *run, size_t bytes, size_t n_parts, size_t *count)
{
    const cpr_layout *layout = &run->data.source->layout;
    size_t rank = cpr_max(run->workspace.rank, LEAST_RANK);
    bool takes_all = (run->data.totals.n_missing || run->candidates.count > 1 || n_parts > 1) &&
                     cpr_layout_entries(layout) <= SLIGHT_ENTRIES;

    for (int mode = 0; mode < run->data.order; mode++) {
        /* Drawing most of a mode's fibers would cost nearly as much as taking all. */
        size_t total = cpr_fiber_total(layout, mode),
               ample = (size_t)(CPR_POOL_FIBERS * cpr_sparseness(&run->data)) * rank * n_parts;
        count[mode] = total <= 2 * ample || takes_all ? total : ample;
        if (run->options.samples && run->options.method == CPR_METHOD_AUTO)
            count[mode] = cpr_min((size_t)run->options.samples * n_parts, total);
    }

    cpr_share_fibers(layout, cpr_min(bytes, CPR_POOL_BYTES_LIMIT),
                     CPR_LEAST_FIBERS * rank * n_parts, count);
}

cpr_importance *cpr_importances_carve(const cpr_run *run, cpr_arena *arena)
{
    cpr_importance *importances = cpr_carve(arena, run->candidates.count, sizeof *importances);
    for (size_t t = 0; t < run->candidates.count; t++) {
        cpr_importance importance = {.model = cpr_candidate_answer(&run->candidates.at[t])};
        cpr_factors_carve(&importance.component_sums, arena, run->data.order, run->data.shape,
                          importance.model->rank);
        for (int mode = 0; mode < run->data.order; mode++)
            importance.leverage_sums[mode] =
                cpr_carve(arena, run->data.shape[mode], sizeof(double));
        if (importances)
            importances[t] = importance;
    }
    return importances;
}

/* Turns masses into a cumulative distribution, which is uniform if they are all zero. */
static void accumulate(double *values, size_t size)
{
    for (size_t i = 1; i < size; i++)
        values[i] += values[i - 1];
    double total = values[size - 1];
    for (size_t i = 0; i < size; i++)
        values[i] = total > 0 ? values[i] / total : (double)(i + 1) / (double)size;
}

static void compute_importance(cpr_solver solver, cpr_importance *importance)
{
    const cpr_factors *model = importance->model;
    solver.rank = model->rank;
    for (int mode = 0; mode < model->order; mode++) {
        size_t size = model->size[mode];
        const double *factor = model->factor[mode];
        cpr_solver_leverage(&solver, model, mode, importance->leverage_sums[mode]);
        accumulate(importance->leverage_sums[mode], size);
        for (size_t r = 0; r < model->rank; r++) {
            double *squares = importance->component_sums.factor[mode] + r * size;
            for (size_t i = 0; i < size; i++)
                squares[i] = factor[r * size + i] * factor[r * size + i];
            accumulate(squares, size);
        }
    }
}

bool cpr_draw_pool(const cpr_run *run, const cpr_solver *solver, cpr_pool *pool,
                   cpr_importance *importances)
{
    for (size_t t = 0; t < run->candidates.count; t++)
        compute_importance(*solver, &importances[t]);
    return cpr_pool_draw(run->context, pool, importances, run->candidates.count, run->options.seed);
}
