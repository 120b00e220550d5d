/* A draw picks one of the models, and then a fiber with the chance
 *
 *     p = BY_LEVERAGE prod_m l_m[i_m] + BY_COMPONENT mean_r prod_m a_mr[i_m]^2 + UNIFORM / total,
 *
 * where m runs over the other modes, and the leverage scores l_m and each column's squares a_mr^2
 * are scaled to sum to 1. With p averaged over the models, n draws include the fiber with the
 * chance 1 - (1 - p)^n. Its weight is one over that, as in the Horvitz-Thompson estimator. */
#include "engine/sampling/pool.h"

#include <stdlib.h>

#include "io/sweep/sums.h"
#include "kernels/random.h"

/* The product of the factors' leverage scores bounds the Khatri-Rao product's own. But it spreads
 * over every pairing of localized components, which leaves each a share of R^(1-N), so as many
 * fibers follow one component in all modes. The uniform rest finds what the model lacks. */
static const double BY_LEVERAGE = 0.45, BY_COMPONENT = 0.45, UNIFORM = 0.1;

void cpr_pool_carve(cpr_pool *pool, cpr_arena *arena, const cpr_source *source, const size_t *count)
{
    size_t most = 0;
    for (int mode = 0; mode < source->layout.order; mode++) {
        cpr_fibers *fibers = &pool->fibers[mode];
        cpr_fibers_carve(fibers, arena, &source->layout, &source->grid, mode, count[mode]);
        if (count[mode] == cpr_fiber_total(&source->layout, mode))
            continue;

        fibers->root_weight = cpr_carve(arena, count[mode], sizeof(double));
        most = cpr_max(most, count[mode]);
    }

    pool->numbers = cpr_carve(arena, most, sizeof *pool->numbers);
}

/* The first index whose running sum exceeds `target`, or else the last. */
static size_t first_above(const double *running_sums, size_t size, double target)
{
    size_t low = 0, high = size - 1;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (running_sums[middle] > target)
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}

/* Returns a fiber's number, as cpr_fibers_place() takes it. */
static uint64_t draw_one(const cpr_fibers *fibers, const cpr_importance *importance, uint64_t key)
{
    double kind = cpr_random_unit(key, CPR_ORDER_LIMIT);
    size_t r = cpr_random_below(key, CPR_ORDER_LIMIT + 1, importance->model->rank);

    uint64_t number = 0;
    for (int mode = 0; mode < fibers->order; mode++) {
        if (mode == fibers->mode)
            continue;

        size_t size = fibers->shape[mode];
        const double *sums = kind < BY_LEVERAGE
                                 ? importance->leverage_sums[mode]
                                 : importance->component_sums.factor[mode] + r * size;
        number =
            number * size + (kind < BY_LEVERAGE + BY_COMPONENT
                                 ? first_above(sums, size, cpr_random_unit(key, (uint64_t)mode))
                                 : cpr_random_below(key, (uint64_t)mode, size));
    }
    return number;
}

static double chance_at(const double *running_sums, size_t i)
{
    return running_sums[i] - (i ? running_sums[i - 1] : 0);
}

/* The first two terms of p, for fiber j and one model. */
static double chance_by_importance(const cpr_fibers *fibers, size_t j,
                                   const cpr_importance *importance)
{
    const cpr_factors *sums = &importance->component_sums;
    double by_leverage = 1, by_component = 0;

    for (int mode = 0; mode < fibers->order; mode++)
        if (mode != fibers->mode)
            by_leverage *= chance_at(importance->leverage_sums[mode], fibers->index[mode][j]);

    for (size_t r = 0; r < sums->rank; r++) {
        double chance = 1;
        for (int mode = 0; mode < fibers->order; mode++)
            if (mode != fibers->mode)
                chance *=
                    chance_at(sums->factor[mode] + r * sums->size[mode], fibers->index[mode][j]);
        by_component += chance;
    }

    return BY_LEVERAGE * by_leverage + BY_COMPONENT * by_component / (double)sums->rank;
}

static void draw_mode(const cpr_context *context, cpr_fibers *fibers, uint64_t *numbers,
                      const cpr_importance *importances, size_t n_importances, uint64_t key)
{
    size_t n_draws = fibers->count;
    for (size_t j = 0; j < n_draws; j++)
        numbers[j] = draw_one(fibers, &importances[cpr_random_below(~key, j, n_importances)],
                              cpr_random(key, j));

    /* Sorting brings repeats together, so that each fiber is held once. */
    qsort(numbers, n_draws, sizeof *numbers, cpr_compare_numbers);
    fibers->count = 0;
    for (size_t at = 0; at < n_draws; at++) {
        if (at > 0 && numbers[at] == numbers[at - 1])
            continue;
        size_t j = fibers->count++;
        cpr_fibers_place(fibers, j, numbers[at]);
        /* Weighing takes every model, so processes divide it. */
        fibers->root_weight[j] = 0;
        if (!cpr_is_own_task(context, j))
            continue;

        double chance = UNIFORM / cpr_fibers_scale(fibers, 1);
        for (size_t m = 0; m < n_importances; m++)
            chance += chance_by_importance(fibers, j, &importances[m]) / (double)n_importances;

        /* By the chance of being drawn at all, so that a fiber that is sure to be counts once. */
        fibers->root_weight[j] = 1 / sqrt(-expm1((double)n_draws * log1p(-fmin(chance, 1))));
    }
}

bool cpr_pool_draw(cpr_context *context, cpr_pool *pool, const cpr_importance *importances,
                   size_t n_importances, uint64_t seed)
{
    for (int mode = 0; mode < pool->fibers[0].order; mode++) {
        cpr_fibers *fibers = &pool->fibers[mode];
        if (fibers->root_weight)
            draw_mode(context, fibers, pool->numbers, importances, n_importances,
                      cpr_key(seed, CPR_DRAW_POOL, 0, mode));
    }

    uint64_t n_fibers = 0;
    for (int mode = 0; mode < pool->fibers[0].order; mode++)
        n_fibers += pool->fibers[mode].count;
    if (!cpr_meet(context, "drawing fibers", n_fibers))
        return false;
    cpr_sum_list weights = {CPR_COMBINING_SUMS, .context = context};
    for (int mode = 0; mode < pool->fibers[0].order; mode++)
        cpr_list_doubles(&weights, pool->fibers[mode].root_weight, pool->fibers[mode].count);
    return true;
}
