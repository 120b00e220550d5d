/* The coherence of a model's factors: for each mode, the largest leverage score of a row, a_i'
 * (A'A)^-1 a_i, which lies in [0, 1]. */
#include <math.h>

#include "engine/model/model.h"
#include "engine/solve/solver.h"

static double *carve(cpr_solver *solver, cpr_arena *arena, const cpr_factors *model)
{
    size_t longest = 0;
    for (int mode = 0; mode < model->order; mode++)
        longest = cpr_max(longest, model->size[mode]);
    cpr_solver_carve(solver, arena, model->rank);
    return cpr_carve(arena, longest, sizeof(double));
}

bool cpr_measure_coherence(cpr_context *context, const cpr_factors *model, double *coherence,
                           double *bound)
{
    cpr_solver solver;
    cpr_arena arena = {0};
    carve(&solver, &arena, model);
    if (!cpr_memory_require(context, arena.bytes, "this model's coherence") ||
        !cpr_arena_open(context, &arena))
        return false;

    double *scores = carve(&solver, &arena, model);
    for (int mode = 0; mode < model->order; mode++) {
        cpr_solver_leverage(&solver, model, mode, scores);
        coherence[mode] = 0;
        for (size_t i = 0; i < model->size[mode]; i++)
            coherence[mode] = fmax(coherence[mode], scores[i]);
    }

    /* The product of the other modes' coherences bounds that of their Khatri-Rao product. */
    for (int mode = 0; mode < model->order; mode++) {
        bound[mode] = 1;
        for (int other = 0; other < model->order; other++)
            bound[mode] *= other == mode ? 1 : coherence[other];
    }

    cpr_free(arena.base);
    return true;
}

cpr_status cpr_model_coherence(const cpr_model *model, double *coherence, double *bound)
{
    cpr_context *context = cpr_call_begin(model->session);
    return cpr_call_end(model->session,
                        cpr_measure_coherence(context, &model->factors, coherence, bound));
}
