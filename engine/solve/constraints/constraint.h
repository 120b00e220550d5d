/* The rule for one mode's factor. A mode without one is free.
 *
 * A constraint is one file in this folder that defines a cpr_constraint. Declare it at the end of
 * this file, and give it to its modes in cpr_constraints_of(), in fit/options.c. The rest of the
 * engine asks only whether a mode has a rule: such a factor keeps its full size on a core, and is
 * never rotated or negated, and a basis mixed by wht or dct is refused.
 *
 * A solve gives the factor times the weights, which the driver then splits into unit columns and
 * weights. So a rule should hold for every positive multiple of a column that it holds for.
 *
 * A solve sees a block of the factor's rows, and with missing entries a single row. So it can
 * enforce exactly only what applies to each row alone. A rule that couples rows must take the other
 * rows from the old values. */
#pragma once

#include "engine/model/factors.h"

/* The most indices of a mode in one block. */
enum { CPR_BLOCK_WIDTH = 256 };

/* A least-squares problem for `width` indices of a mode: for each, minimize a' (G + ridge I) a -
 * 2 a' b over its `rank` values a. Arrays have one row for each component. */
typedef struct cpr_block_problem {
    size_t rank, width;
    const double *gram; /* G, rank x rank */
    double ridge;
    const double *mttkrp; /* b, in rows `mttkrp_step` apart */
    size_t mttkrp_step;

    /* The values before this solve are old_weights[r] * old_factor[r * old_step + i]. */
    const double *old_weights, *old_factor;
    size_t old_step;
} cpr_block_problem;

typedef struct cpr_constraint {
    /* `values` (rank x width) holds the free solution, and gets the constrained one. */
    void (*solve)(const cpr_block_problem *problem, double *values);
    /* Moves one column to the nearest that is allowed, after extrapolation. It is not called after
     * a solve, whose values must be allowed as they are. */
    void (*project)(double *column, size_t size);
    /* Makes one column allowed, as a start. One that the user gave should change little; a random
     * one should keep all its entries. */
    void (*start)(double *column, size_t size, bool is_given);
} cpr_constraint;

typedef struct cpr_constraints {
    const cpr_constraint *of[CPR_ORDER_LIMIT]; /* by mode */
} cpr_constraints;

/* A bit for each mode that has a rule. */
static inline unsigned cpr_constrained_modes(const cpr_constraints *constraints)
{
    unsigned modes = 0;
    for (int mode = 0; mode < CPR_ORDER_LIMIT; mode++)
        modes |= (unsigned)(constraints->of[mode] != NULL) << mode;
    return modes;
}

static inline void cpr_constrain_start(const cpr_constraints *constraints, cpr_factors *model,
                                       bool is_given)
{
    for (int mode = 0; mode < model->order; mode++)
        for (size_t r = 0; constraints->of[mode] && r < model->rank; r++) {
            double *column = model->factor[mode] + r * model->size[mode];
            constraints->of[mode]->start(column, model->size[mode], is_given);
            model->weights[r] *= cpr_make_unit(column, model->size[mode]);
        }
}

extern const cpr_constraint cpr_nonnegative;
