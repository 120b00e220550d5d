#include "engine/fit/run.h"

#include "engine/fit/halves.h"
#include "engine/model/model.h"
#include "engine/model/svd.h"

static double *carve_unmeasured(cpr_arena *arena, size_t count)
{
    double *values = cpr_carve(arena, count, sizeof *values);
    for (size_t i = 0; values && i < count; i++)
        values[i] = NAN;
    return values;
}

double *cpr_run_carve_rule_scratch(const cpr_run *run, cpr_arena *arena, const size_t *shape)
{
    size_t rank = run->workspace.rank;
    size_t count = cpr_run_judges_start(run) ? cpr_rule_scratch(CPR_FIXED, rank, shape[0]) : 0;
    for (int mode = 0; mode < run->data.order; mode++)
        count = cpr_max(count, cpr_rule_scratch(run->constraints.of[mode], rank, shape[mode]));
    return cpr_carve(arena, count, sizeof(double));
}

static void carve(cpr_run *run, cpr_arena *arena)
{
    const cpr_data *data = &run->data;
    double *scratch = cpr_run_carve_rule_scratch(run, arena, data->shape);

    if (run->options.fixed)
        cpr_factors_carve(&run->given, arena, data->order, data->shape, run->workspace.rank);
    run->held = run->given;
    if (run->options.fixed && cpr_run_mixes_models(run))
        cpr_factors_carve(&run->held, arena, data->order, data->shape, run->workspace.rank);
    for (int mode = 0; mode < data->order; mode++)
        run->constraints.fixed[mode] = run->held.factor[mode];

    for (size_t t = 0; t < run->candidates.count; t++) {
        cpr_candidate *candidate = &run->candidates.at[t];
        size_t rank = candidate->model.rank;
        cpr_factors_carve(&candidate->model, arena, data->order, data->shape, rank);
        cpr_factors_carve(run->method->keeps_best ? &candidate->best : &candidate->previous, arena,
                          data->order, data->shape, rank);
        cpr_solver_carve(&candidate->solver, arena, rank);
        candidate->solver.constraints = run->constraints;
        candidate->solver.scratch = scratch;
        candidate->history = cpr_carve(arena, 1, sizeof *candidate->history);
        candidate->slice_residuals = cpr_carve(arena, data->n_slices, sizeof(double));
        candidate->stability = carve_unmeasured(arena, rank);
        candidate->split_half = carve_unmeasured(arena, rank);
    }

    cpr_workspace *workspace = &run->workspace;
    size_t rows = cpr_equation_rows(workspace->rank, data->totals.n_missing);
    workspace->mttkrp = cpr_carve(arena, cpr_times(rows, data->longest), sizeof(double));
    workspace->square = cpr_carve(arena, 2 * workspace->rank * workspace->rank, sizeof(double));
}

bool cpr_run_is_free_matrix(const cpr_run *run)
{
    /* The SVD is orthogonal, as long as the matrix has that many singular vectors. */
    size_t rank = run->candidates.at[run->candidates.count - 1].model.rank;
    int n_ample = 0;
    for (int mode = 0; mode < run->data.order; mode++)
        n_ample += run->data.shape[mode] >= rank;

    unsigned met = n_ample >= 2 ? CPR_ORTHOGONAL : 0;
    return cpr_is_matrix(run->data.order, run->data.shape) &&
           !cpr_modes_with(&run->constraints, ~met);
}

bool cpr_run_seeks_svd(const cpr_run *run)
{
    return cpr_run_is_free_matrix(run) && !run->data.totals.n_missing;
}

/* A real basis only mixes the models, and its buffers must not make plans depend on the threads. */
static int basis_threads(const cpr_run *run, const cpr_context *context)
{
    return cpr_run_is_complex(run)
               ? cpr_basis_threads(context, &run->tensor->mixing, &run->data.source->layout)
               : 1;
}

size_t cpr_run_basis_bytes(const cpr_run *run, const cpr_context *context)
{
    return cpr_basis_bytes(&run->tensor->mixing, &run->data.source->layout,
                           basis_threads(run, context));
}

size_t cpr_run_plan(cpr_run *run, size_t closing_bytes)
{
    /* The SVD always exists, and so does the best factor of a single free mode. A ridge would only
     * bias them. */
    int n_fixed = __builtin_popcount(cpr_modes_with(&run->constraints, CPR_FIXED));
    if (run->is_ridge_auto && (cpr_run_seeks_svd(run) || n_fixed == run->data.order - 1)) {
        run->is_ridge_auto = false;
        run->ridge = 0;
    }

    for (size_t t = 0; t < run->candidates.count; t++) {
        cpr_candidate *candidate = &run->candidates.at[t];
        run->workspace.rank = cpr_max(run->workspace.rank, candidate->model.rank);
        candidate->ridge = run->ridge;
        candidate->momentum = CPR_NO_MOMENTUM;
        cpr_convergence_restart(&candidate->convergence, &run->rules);
    }

    size_t own_bytes = CPR_BYTES_OF(arena, carve(run, arena));
    size_t basis_bytes = cpr_run_basis_bytes(run, run->context);

    /* A method takes all that is left for samples, so it must not count on the last byte. */
    return own_bytes + basis_bytes + cpr_halves_least_bytes(run) +
           cpr_max(run->method->least_bytes(run), closing_bytes) + 256 * CPR_KIB;
}

static void take_given(cpr_run *run)
{
    cpr_model_as_given(run->options.start_model, &run->given);
    cpr_absorb_signs(&run->constraints, &run->given);
    if (!cpr_run_mixes_models(run))
        return;

    cpr_factors_copy(&run->held, &run->given);
    cpr_basis_mix_model(&run->basis, false, &run->held);
}

bool cpr_run_open(cpr_run *run, size_t closing_bytes)
{
    cpr_data *data = &run->data;
    if (!cpr_memory_require(run->context, cpr_run_plan(run, closing_bytes), "this fit") ||
        !CPR_ALLOCATE(run->context, &run->arena, carve(run, &run->arena)))
        return false;

    run->basis = cpr_basis_of(&run->tensor->mixing, false);
    data->exponent = cpr_run_is_complex(run) ? (int)run->basis.mixing.exponent : 0;
    data->sweep = cpr_sweep_open(data->source);
    data->team = cpr_team_open(run->context, run->context->threads);
    bool ok =
        data->sweep && data->team && cpr_run_register_state(run) && cpr_halves_open(run) &&
        (!run->basis.mixing.kind || cpr_basis_open(&run->basis, run->context, &data->source->layout,
                                                   basis_threads(run, run->context)));
    if (ok && run->options.fixed)
        take_given(run);
    return ok;
}

void cpr_run_close(cpr_run *run)
{
    cpr_halves_close(run);
    cpr_basis_close(&run->basis);
    cpr_team_close(run->data.team);
    cpr_sweep_close(run->data.sweep);
    cpr_arena_close(&run->arena);
}

cpr_als cpr_run_als(const cpr_run *run, cpr_equations_source *source, const char *phase)
{
    return (cpr_als){&run->data, &run->workspace, source,
                     run->rules, .phase = phase,  &run->constraints};
}

cpr_exact cpr_run_exact(cpr_run *run, bool updates)
{
    return (cpr_exact){.data = &run->data, &run->workspace, run->candidates, updates, run->rider};
}

/* Another process has stopped while the leader waited, whose own candidate is done. Returns false.
 */
static bool save_if_stopped(const cpr_run *run)
{
    cpr_context *context = run->context;
    if (!cpr_leads(context) || context->failure != CPR_CANCELLED)
        return false;
    cpr_forget_failure(context);
    context->stop_time = cpr_now();
    return cpr_report_step(context,
                           cpr_als_progress(run->candidates, "waiting for other starts", 0));
}

bool cpr_run_in_turn(cpr_run *run, uint64_t *next, cpr_candidate_work *work, void *user)
{
    const cpr_peer_link *peers = &run->context->peers;
    while (*next < run->candidates.count) {
        cpr_candidates round = {run->candidates.at + *next,
                                cpr_min((size_t)peers->count, run->candidates.count - *next)};
        if (!cpr_leads(run->context))
            run->cursor.is_midway = false;
        if ((size_t)peers->index < round.count && !work(user, *next + (size_t)peers->index))
            return false;
        if (!cpr_exchange_candidates(&run->data, round, 1)) {
            ++*next;
            return save_if_stopped(run);
        }
        *next += round.count;
    }
    return true;
}

double cpr_merit(const cpr_run *run, const cpr_candidate *candidate, double fit)
{
    return cpr_objective(&run->data, &run->constraints, 0, cpr_candidate_answer(candidate), fit);
}

cpr_candidate *cpr_best_candidate(const cpr_run *run, size_t first)
{
    cpr_candidate *starts = &run->candidates.at[first], *best = starts;
    for (cpr_candidate *each = starts + 1; each < starts + run->n_starts; each++)
        if (cpr_merit(run, each, each->outcome.fit) > cpr_merit(run, best, best->outcome.fit) ||
            isnan(best->outcome.fit))
            best = each;
    return best;
}
