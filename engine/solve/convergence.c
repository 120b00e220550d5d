#include "engine/solve/convergence.h"

#include <math.h>

void cpr_convergence_restart(cpr_convergence *convergence, const cpr_stopping_rules *rules)
{
    *convergence = (cpr_convergence){
        .iterations = convergence->iterations,
        .stop = convergence->iterations >= rules->max_iterations ? CPR_STOP_CAP : CPR_GOING,
        .last_fit = -INFINITY,
        .best_fit = -INFINITY};
}

double cpr_least_change(const cpr_stopping_rules *rules, double fit)
{
    return rules->tolerance * (rules->is_relative ? 1 - fit : 1);
}

bool cpr_convergence_step(cpr_convergence *convergence, const cpr_stopping_rules *rules, double fit,
                          double penalized_fit)
{
    bool is_best = penalized_fit > convergence->best_fit;
    convergence->iterations++;
    convergence->n_stale = is_best ? 0 : convergence->n_stale + 1;
    if (is_best)
        convergence->best_fit = penalized_fit;

    /* An iteration with no fit (NaN) neither extends nor breaks a calm spell. */
    if (!isnan(penalized_fit)) {
        bool is_calm = fabs(penalized_fit - convergence->last_fit) <= cpr_least_change(rules, fit);
        convergence->n_calm = is_calm ? convergence->n_calm + 1 : 0;
        convergence->last_fit = penalized_fit;
    }

    /* If several rules hold, the first gives the reason. */
    if (rules->target_fit != 0 && fit >= rules->target_fit)
        convergence->stop = CPR_STOP_TARGET;
    else if (rules->tolerance > 0 && convergence->n_calm >= rules->calm_iterations)
        convergence->stop = CPR_STOP_TOLERANCE;
    else if (rules->patience > 0 && convergence->n_stale >= rules->patience)
        convergence->stop = CPR_STOP_PATIENCE;
    else if (convergence->iterations >= rules->max_iterations)
        convergence->stop = CPR_STOP_CAP;
    return is_best;
}

const char *cpr_stop_name(cpr_stop stop)
{
    static const char *const names[] = {"interrupted", "tolerance", "patience", "target_fit",
                                        "max_iters",   "passes",    "stalled"};
    return names[stop];
}

/* Keeps one fit in 2^doublings iterations, so that any run fits in a fixed length. */
void cpr_history_add(cpr_history *history, int64_t iteration, double fit)
{
    if ((uint64_t)iteration >> history->doublings <= history->count)
        return;

    history->fits[history->count++] = fit;
    if (history->count < CPR_HISTORY_LENGTH)
        return;

    /* Full: drop every other fit, and double the stride. */
    history->count /= 2;
    history->doublings++;
    for (uint64_t i = 0; i < history->count; i++)
        history->fits[i] = history->fits[2 * i + 1];
}
