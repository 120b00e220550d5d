/* The method `als`: exact CP-ALS, streamed. */
#include "engine/fit/start.h"

static size_t least_bytes(cpr_run *run)
{
    return cpr_max(cpr_exact_bytes(cpr_run_exact(run, true)), cpr_start_bytes(run));
}

/* Its fit sets the first iteration's penalties, and shows whether it is ready for shapes. */
static bool measure_given(cpr_run *run)
{
    cpr_candidate *given = run->candidates.at;
    if (!run->options.start_model || !cpr_modes_with(&run->constraints, CPR_SHAPES) ||
        given->convergence.stop != CPR_GOING || isfinite(given->momentum.fit))
        return true;

    cpr_exact exact = cpr_run_exact(run, false);
    exact.candidates.count = 1;
    if (!cpr_exact_measure(exact, NULL))
        return false;
    given->momentum.fit = given->outcome.fit;
    given->outcome.is_exact = false;
    return true;
}

static bool fit(cpr_run *run)
{
    if (!cpr_data_cache_if_room(&run->data, least_bytes(run)) || !cpr_start_all(run) ||
        !measure_given(run))
        return false;

    cpr_exact exact = cpr_run_exact(run, true);
    cpr_als als = cpr_run_als(run, &exact.source, "exact ALS");
    als.next_mode = &run->cursor.mode;
    als.is_shared = true;
    bool ok =
        cpr_exact_open(&exact) && cpr_start_shapes(run, als) && cpr_als_run(&als, run->candidates);
    cpr_exact_close(&exact);

    return ok && cpr_exact_measure(cpr_run_exact(run, false), NULL);
}

/* The paper's rules. */
const cpr_method_ops cpr_als_method = {
    .default_rules = {.max_iterations = 200, .tolerance = 1e-4, .calm_iterations = 1},
    .least_bytes = least_bytes,
    .fit = fit};
