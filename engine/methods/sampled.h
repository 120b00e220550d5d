/* Solves from sampled fibers, through the sampled Khatri-Rao product.
 *
 * The work is cut into parts by its sizes alone, and the parts are added in order, so the result
 * does not depend on the number of threads. */
#pragma once

#include "engine/methods/run.h"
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
    bool has_missing;        /* the same for all sets of a solve */
} cpr_rows;

/* The fiber that is row j. */
static inline size_t cpr_rows_pick(const cpr_rows *rows, size_t j)
{
    return rows->pick_key ? cpr_random_below(rows->pick_key, j, rows->fibers->count)
                          : rows->first + j;
}

typedef struct cpr_sampled {
    cpr_run *run;
    char *scratch; /* for each member of the team */
    size_t scratch_bytes;
    double *parts;
    void *memory;
} cpr_sampled;

size_t cpr_sampled_bytes(cpr_run *run);
bool cpr_sampled_open(cpr_sampled *sampled, cpr_run *run);
void cpr_sampled_close(cpr_sampled *sampled);

/* Updates the mode along which the fibers run, from all the sets of rows together. Returns by how
 * much the model lowers their scaled sum of squares. It changes nothing if the run is being
 * abandoned. */
double cpr_sampled_solve(cpr_sampled *sampled, cpr_trial *trial, const cpr_rows *sets, int n_sets,
                         cpr_precision precision);
