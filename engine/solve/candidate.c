#include "engine/solve/candidate.h"

#include <string.h>

#include "io/sys/peers.h"

void cpr_candidate_parts(cpr_candidate *self, size_t n_slices,
                         cpr_candidate_part parts[CPR_N_CANDIDATE_PARTS])
{
    size_t model_bytes = self->model.n_values * sizeof(double);
    const cpr_candidate_part all[CPR_N_CANDIDATE_PARTS] = {
        {"model", self->model.weights, model_bytes},
        {"spare", self->best.weights ? self->best.weights : self->previous.weights, model_bytes},
        {"course", &self->convergence, sizeof self->convergence},
        {"history", self->history, sizeof *self->history},
        {"slices", self->slice_residuals, n_slices * sizeof(double)},
        {"ridge", &self->ridge, sizeof self->ridge},
        {"momentum", &self->momentum, sizeof self->momentum},
        {"stability", self->stability, self->model.rank * sizeof(double)},
        {"halves", self->split_half, self->model.rank * sizeof(double)},
        {"outcome", &self->outcome, sizeof self->outcome}};
    memcpy(parts, all, sizeof all);
}

bool cpr_exchange_candidates(const cpr_data *data, cpr_candidates candidates, size_t in_a_task)
{
    cpr_context *context = data->context;
    if (!cpr_meet(context, "exchanging their models", candidates.count))
        return false;
    for (size_t t = 0; cpr_has_peers(context) && t < candidates.count; t++) {
        cpr_candidate_part parts[CPR_N_CANDIDATE_PARTS];
        cpr_candidate_parts(&candidates.at[t], data->n_slices, parts);
        for (int i = 0; i < CPR_N_CANDIDATE_PARTS; i++)
            cpr_broadcast_from(context, cpr_peer_for(context, t / in_a_task), parts[i].state,
                               parts[i].bytes);
    }
    return true;
}
