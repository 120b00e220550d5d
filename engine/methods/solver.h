/* The least-squares solve that every method shares: given the normal equations G A = B, find A.
 *
 * Where G is singular to working precision, the solve is damped towards the factor's old values.
 * What the data does not determine then stays as it was, and a fixed point is still exact. */
#pragma once

#include "engine/factors.h"

typedef struct cpr_solver {
    size_t rank;
    double *gram; /* rank x rank, which the caller fills */
    double *cholesky, *damping, *block, *product;
} cpr_solver;

void cpr_solver_carve(cpr_solver *solver, cpr_arena *arena, size_t rank);
/* `precision` is that of the products behind B. */
void cpr_solver_prepare(cpr_solver *solver, cpr_precision precision);
/* Turns B into A for indices [start, start + count) of a mode. `values` points to the first of
 * them, in rows `ld` apart. Returns by how much they lower the squared residual from that of 0. */
double cpr_solver_apply(cpr_solver *solver, const cpr_factors *old, int mode, size_t start,
                        size_t count, double *values, size_t ld);

/* The leverage score of each index of a mode. It overwrites the Gram matrix. */
void cpr_solver_leverage(cpr_solver *solver, const cpr_factors *model, int mode, double *scores);
/* The component whose removal costs least once the others have made up for it. `work` is
 * rank x rank. It overwrites the Gram matrix too. */
size_t cpr_solver_least_needed(cpr_solver *solver, const cpr_factors *model, double *work);
