#include "engine/model/degeneracy.h"

#include <math.h>
#include <string.h>

#include "engine/cprand.h"

/* The most for the whole model, and for a group within it. Sound models of real data have groups of
 * many components that reach 20. */
static const double MODEL_CANCELLATION = 10, GROUP_CANCELLATION = 30;
/* The usual test for two components: weights within a factor of 2, and this product of cosines. */
static const double PAIR_COSINE = -0.85;

/* `cosines` is rank x rank: the inner products of the unit components. */
static size_t find_pair(const cpr_factors *model, const double *cosines, size_t *members)
{
    const double *weights = model->weights;
    double least = PAIR_COSINE;
    for (size_t r = 0; r < model->rank; r++)
        for (size_t s = r + 1; s < model->rank; s++)
            if (cosines[r * model->rank + s] < least &&
                2 * fmin(weights[r], weights[s]) > fmax(weights[r], weights[s])) {
                least = cosines[r * model->rank + s];
                members[0] = r;
                members[1] = s;
            }

    return least < PAIR_COSINE ? 2 : 0;
}

/* Grows a group from one component, each time by the one that makes it cancel most. Returns its
 * size once it cancels too much, or 0. */
static size_t grow_group(const cpr_factors *model, const double *cosines, size_t first,
                         bool *is_member)
{
    size_t rank = model->rank;
    const double *weights = model->weights;
    double along[CPR_MAX_RANK] = {0}; /* each unit component's inner product with the group's sum */
    double squares = 0, squared_norm = 0;
    memset(is_member, 0, rank * sizeof *is_member);

    for (size_t next = first, count = 1; next < rank; count++) {
        is_member[next] = true;
        squares += weights[next] * weights[next];
        squared_norm += weights[next] * (weights[next] + 2 * along[next]);
        if (squares > GROUP_CANCELLATION * squared_norm)
            return count;

        /* Choose the component that leaves the least squared norm for its squared weights. */
        for (size_t r = 0; r < rank; r++)
            along[r] += weights[next] * cosines[next * rank + r];
        double least = INFINITY;
        next = rank;
        for (size_t r = 0; r < rank; r++) {
            double share = (squared_norm + weights[r] * (weights[r] + 2 * along[r])) /
                           (squares + weights[r] * weights[r]);
            if (!is_member[r] && weights[r] > 0 && share < least) {
                least = share;
                next = r;
            }
        }
    }

    return 0;
}

size_t cpr_find_degenerate_group(const cpr_factors *model, size_t *members, double *work)
{
    size_t rank = model->rank;
    cpr_factors_cross(model, model, -1, work, work + rank * rank);
    size_t count = find_pair(model, work, members);

    bool is_member[CPR_MAX_RANK];
    for (size_t first = 0; count == 0 && first < rank; first++) {
        if (model->weights[first] == 0 || grow_group(model, work, first, is_member) == 0)
            continue;
        for (size_t r = 0; r < rank; r++)
            if (is_member[r])
                members[count++] = r;
    }

    /* No group stands out, but the model as a whole may still cancel. */
    if (count == 0 && cpr_factors_cancellation(model, work) > MODEL_CANCELLATION)
        for (; count < rank; count++)
            members[count] = count;
    return count;
}
