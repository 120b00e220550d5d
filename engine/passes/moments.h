/* The consumer that finds the offsets of some modes, and the slices' sums of squares once those are
 * subtracted, all in one pass.
 *
 * Squares of values with a large mean would cancel. So each fiber is first shifted by a value of
 * its own, which centring takes away in any case, and which leaves a constant fiber exactly zero.
 * With Z the shifted tensor and m_n its offsets in mode n, which are orthogonal to each other and
 * to Y,
 *
 *     ||Y||^2 = ||Z||^2 - the sum over n of size_n ||m_n||^2
 *
 * That holds within each slice of a mode that is not among them. With missing entries it holds for
 * one mode only, with each fiber's count for its size. */
#pragma once

#include "engine/passes/preprocessing.h"
#include "io/sweep/sweep.h"
#include "io/sys/memory.h"

typedef struct cpr_moments {
    cpr_consumer consumer;
    const cpr_preprocessing *preprocessing;
    unsigned known, sought; /* modes: those whose offsets come off first, and those to be found */
    bool has_missing;       /* so at most one is sought */
    unsigned within_boxes;  /* the sought modes whose fibers each lie in one box */
    unsigned seeded;        /* the bit of a mode, while a pass finds only its shifts */
    cpr_broadcast sums[CPR_ORDER_LIMIT], counts;
    double *spare;

    /* The results. */
    cpr_broadcast squares;   /* by slice of the scaled mode, or in all if that is sought */
    double hole_squared_sum; /* of the offsets found, over the missing entries */
} cpr_moments;

/* The sought offsets must start as NaN. They hold the shifts during the pass. */
void cpr_moments_init(cpr_moments *self, const cpr_preprocessing *preprocessing,
                      const cpr_grid *grid, unsigned known, unsigned sought, bool has_missing);
void cpr_moments_carve(cpr_moments *self, cpr_arena *arena);
bool cpr_moments_register(cpr_moments *self, cpr_context *context, cpr_registrar *registrar);
/* Before the pass. Processes that share a fiber must shift it alike, so they first read the boxes
 * that have the shifts: the mode's first slice, or with missing entries all. */
bool cpr_moments_agree_on_shifts(cpr_moments *self, cpr_source *source);
/* After the pass. A sum of squares that is only the offsets' rounding becomes 0. */
void cpr_moments_conclude(cpr_moments *self);
