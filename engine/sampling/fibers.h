/* A set of fibers along one mode: where each runs, and its values, side by side in memory.
 *
 * A mode-n fiber is a column of the unfolding X_(n). Its indices in the other modes pick the row of
 * the Khatri-Rao product that goes with it, so a set of fibers is a sample of the equations of that
 * mode's least-squares problem. */
#pragma once

#include "engine/model/factors.h"
#include "io/checkpoint/journal.h"
#include "io/source/grid.h"
#include "io/sys/memory.h"

/* In place of a mode: single entries, as fibers of length 1. */
enum { CPR_ENTRIES = -1 };
#define CPR_FIBER_COUNT_LIMIT ((size_t)INT32_MAX)

/* Where a fiber crosses a box. */
typedef struct cpr_crossing {
    uint32_t fiber;
    uint32_t outer, inner; /* offsets over the box's axes before and after the fiber's */
} cpr_crossing;

typedef struct cpr_fibers {
    int order, mode;
    size_t shape[CPR_ORDER_LIMIT]; /* by mode */
    cpr_dtype dtype;
    size_t length, count;
    uint32_t *index[CPR_ORDER_LIMIT]; /* by mode; NULL for the fibers' own */
    double *root_weight;              /* NULL if they count alike */
    void *values;                     /* count x length */

    /* Optional: the fibers in an order in which those that miss the same entries are together. */
    uint32_t *by_pattern;
    size_t n_patterns;

    /* For gathering: the crossings, grouped by the line of boxes that they pass through. */
    cpr_crossing *crossings;
    uint32_t *line_start;
} cpr_fibers;

/* Room for `count` fibers. `grid` is NULL if they will not be gathered. */
void cpr_fibers_carve(cpr_fibers *fibers, cpr_arena *arena, const cpr_layout *layout,
                      const cpr_grid *grid, int mode, size_t count);
static inline size_t cpr_fibers_value_bytes(const cpr_fibers *fibers)
{
    return fibers->count * fibers->length * cpr_dtype_bytes(fibers->dtype);
}
/* What each further fiber adds to that. */
size_t cpr_fiber_bytes(const cpr_layout *layout, int mode);
/* How many fibers the tensor has along `mode`. */
size_t cpr_fiber_total(const cpr_layout *layout, int mode);
/* The factor by which sums over `count` uniformly drawn fibers estimate sums over all. */
double cpr_fibers_scale(const cpr_fibers *fibers, size_t count);

/* Places fibers [first, first + count) uniformly, with replacement. A longer draw from the same
 * key starts with the shorter one. */
void cpr_fibers_draw(cpr_fibers *fibers, size_t first, size_t count, uint64_t key);
/* Places them in C order of the other modes. */
void cpr_fibers_enumerate(cpr_fibers *fibers);
/* Places one fiber by its number in that order. */
void cpr_fibers_place(cpr_fibers *fibers, size_t fiber, size_t number);

/* Shares `bytes` among the modes, lowering `count` from what is wanted. Error falls as 1 / count,
 * so cheaper fibers get more. Each mode keeps `least` if it wanted that many. */
void cpr_share_fibers(const cpr_layout *layout, size_t bytes, size_t least, size_t *count);

/* Component r of the Khatri-Rao row of fiber j. */
static inline double cpr_fiber_term(const cpr_fibers *fibers, size_t j, const cpr_factors *model,
                                    size_t r)
{
    double term = 1;
    for (int mode = 0; mode < fibers->order; mode++)
        if (mode != fibers->mode)
            term *= model->factor[mode][r * model->size[mode] + fibers->index[mode][j]];
    return term;
}

/* The weighted sum of squares, of the entries that are not missing. */
double cpr_fibers_squared_norm(const cpr_fibers *fibers);

/* Sets `by_pattern`, once the fibers are gathered. It takes the room of their crossings. */
void cpr_fibers_sort_by_pattern(cpr_fibers *fibers);

/* For qsort(), on uint64_t. */
int cpr_compare_numbers(const void *a, const void *b);

/* Registers the values for checkpoints, as "stem.mode". */
bool cpr_fibers_register(const cpr_fibers *fibers, cpr_context *context, cpr_registrar *registrar,
                         const char *stem);
