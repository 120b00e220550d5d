/* Normal equations from sampled fibers. With z_j the Khatri-Rao row of fiber x_j, and w_j its
 * weight,
 *
 *     gram = sum of w_j z_j z_j',    mttkrp = sum of w_j z_j x_j'.
 *
 * With missing entries, each index sums its own Gram matrix over the fibers that have it.
 *
 * The work is cut into parts by its sizes alone, and the parts are added in order, so the result
 * does not depend on the number of threads. */
#pragma once

#include "engine/sampling/fibers.h"
#include "engine/solve/als.h"
#include "kernels/random.h"

/* Entries of a set of fibers that a solve must not see. The model's own values stand in for them.
 */
typedef struct cpr_hit {
    uint32_t fiber, position;
} cpr_hit;

typedef struct cpr_holdout {
    cpr_hit *hits;
    size_t count;
} cpr_holdout;

/* Some of a set's fibers, as rows of a least-squares problem. */
typedef struct cpr_rows {
    const cpr_fibers *fibers;
    const cpr_factors *tables; /* the factors that the fibers' indices point into */
    const double *design;      /* or else the Khatri-Rao rows themselves, rank x count */
    size_t first, count;
    uint64_t pick_key;       /* if not 0, `count` fibers are drawn from the whole set with it */
    double scale;            /* on the rows' sums of squares */
    const cpr_holdout *held; /* optional, if the rows are all of the fibers */
} cpr_rows;

/* The fiber that is row j. */
static inline size_t cpr_rows_pick(const cpr_rows *rows, size_t j)
{
    return rows->pick_key             ? cpr_random_below(rows->pick_key, j, rows->fibers->count)
           : rows->fibers->by_pattern ? rows->fibers->by_pattern[j]
                                      : rows->first + j;
}

typedef struct cpr_sampled {
    const cpr_data *data;
    size_t rank;      /* the highest */
    size_t n_members; /* of the team, that there is scratch for */
    char *scratch;
    size_t scratch_bytes;
    double *parts;
    cpr_arena arena; /* for the opener to close */
} cpr_sampled;

size_t cpr_sampled_bytes(const cpr_data *data, size_t rank);
bool cpr_sampled_open(cpr_sampled *sampled, const cpr_data *data, size_t rank);

/* Forms the equations of the mode along which the fibers run, from all the sets of rows together,
 * and allows for held-out entries in their squared norm. They are void if the run is being
 * abandoned. */
void cpr_sampled_form(cpr_sampled *sampled, const cpr_factors *model, const cpr_rows *sets,
                      int n_sets, cpr_normal_equations *equations);
