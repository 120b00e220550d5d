/* Exact CP-ALS, streamed. */
#include "engine/fit/start.h"
#include "engine/solve/sources/exact.h"

static size_t least_bytes(cpr_run *run)
{
    return cpr_max(cpr_exact_bytes(run, true), cpr_start_bytes(run));
}

static void update_group(cpr_exact *exact)
{
    cpr_run *run = exact->run;
    for (size_t t = 0; t < run->n_candidates; t++) {
        cpr_exact_share *share = &exact->shares[t];
        for (int i = 0; share->is_active && i < exact->group.n_modes; i++) {
            int mode = (exact->group.first_mode + i) % run->order;
            double fit = cpr_run_fit_of(run, cpr_exact_update(share, mode));
            if (mode == run->order - 1)
                cpr_candidate_step(run, share->candidate, share->candidate->outcome.fit = fit);
            share->is_active = share->candidate->convergence.stop == CPR_GOING;
        }
    }
}

static bool iterate(cpr_run *run)
{
    cpr_exact exact;
    uint64_t *mode = &run->cursor.mode;
    bool ok = cpr_exact_open(&exact, run, true);
    for (size_t t = 0; ok && t < run->n_candidates; t++)
        exact.shares[t].is_active = run->candidates[t].convergence.stop == CPR_GOING;
    while (ok && cpr_run_is_going(run)) {
        /* A long pass shows its bytes, and short ones show the iterations between them. */
        cpr_text phase = {""};
        cpr_text_append(&phase, "exact ALS, iteration %zu", (size_t)cpr_run_step(run, "").done + 1);
        if (!(ok = cpr_exact_pass(&exact, (int)*mode, false, phase.text)))
            break;
        update_group(&exact);
        *mode = cpr_run_is_going(run)
                    ? (*mode + (uint64_t)exact.group.n_modes) % (uint64_t)run->order
                    : 0;
        ok = cpr_report_step(run->context, cpr_run_step(run, "exact ALS"));
    }
    cpr_exact_close(&exact);
    return ok;
}

static bool fit(cpr_run *run)
{
    return cpr_run_cache_if_room(run, least_bytes(run)) && cpr_start_all(run) && iterate(run) &&
           cpr_exact_measure(run, NULL);
}

const cpr_method_ops cpr_als_method = {

    .default_rules = {.max_iterations = 200, .tolerance = 1e-4, .calm_iterations = 1},
    .least_bytes = least_bytes,
    .fit = fit};
