#include "engine/methods/search.h"

#include <string.h>

#include "engine/sampling/subspace.h"
#include "kernels/random.h"

enum { NOISY_ITERATIONS = 150, ITERATIONS_A_SIZE = 8, SUBSPACE_ROUNDS = 2, SUBSPACE_FIBERS = 1024 };

static void carve(cpr_subspace *subspace, cpr_arena *arena, const cpr_run *run, size_t length,
                  size_t rank)
{
    (void)run;
    cpr_subspace_carve(subspace, arena, length, rank, 0);
}

size_t cpr_search_bytes(cpr_run *run)
{
    size_t most = 0;
    for (int mode = 0; mode < run->order; mode++) {
        cpr_arena arena = {0};
        carve(&(cpr_subspace){0}, &arena, run, run->shape[mode], run->max_rank);
        most = cpr_max(most, arena.bytes);
    }
    return most;
}

static bool start_mode(cpr_run *run, const cpr_fibers *fibers, cpr_trial *trial)
{
    cpr_subspace subspace;
    cpr_arena arena = {0};
    carve(&subspace, &arena, run, fibers->length, trial->model.rank);
    if (!cpr_arena_open(run->context, &arena))
        return false;
    carve(&subspace, &arena, run, fibers->length, trial->model.rank);
    for (int round = 0; round < (cpr_subspace_is_exact(&subspace) ? 1 : SUBSPACE_ROUNDS); round++) {
        cpr_subspace_begin_round(&subspace, round,
                                 cpr_key(trial->seed, CPR_DRAW_SUBSPACE, 0, fibers->mode));
        cpr_subspace_add(&subspace, run->team, fibers, cpr_min(fibers->count, SUBSPACE_FIBERS),
                         1 / sqrt(run->totals.energy));
    }
    cpr_subspace_finish(&subspace, trial->model.factor[fibers->mode]);
    cpr_free(arena.base);
    return true;
}

bool cpr_search(cpr_sampled *sampled, const cpr_summary *summary, cpr_trial *trial, bool is_started)
{
    cpr_run *run = sampled->run;
    for (int mode = 1; !is_started && mode < run->order; mode++)
        if (!start_mode(run, &summary->bank[mode], trial))
            return false;
    cpr_evidence evidence = {.sampled = sampled};
    cpr_evidence_add(&evidence, summary->bank);
    size_t most = 0, samples = cpr_run_samples(run, trial->model.rank);
    for (int mode = 0; mode < run->order; mode++)
        most = cpr_max(most, summary->bank[mode].count);
    /* The noise of small samples helps to leave swamps. */
    for (uint64_t i = 0; samples < most; i++) {
        cpr_iterate_on_some(&evidence, trial, samples, cpr_key(trial->seed, CPR_DRAW_PICKS, i, 0));
        if (i >= NOISY_ITERATIONS && i % ITERATIONS_A_SIZE == 0)
            samples *= 2;
        if (!cpr_report_step(run->context,
                             (cpr_step){"searching the summary", "iterations", i, 0, NAN}))
            return false;
    }
    return true;
}
