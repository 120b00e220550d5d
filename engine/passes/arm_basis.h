/* A mode's basis from its arm Y, by subspace iteration from the side of the other modes, which is
 * the short one: W = Y Z and Z = Y' W in turn, from a random Z. Y stands for the arm's unfolding
 * in that mode (see projection.h). Z is orthonormal before the last product, so W's left singular
 * vectors and values approximate Y's leading ones. */
#pragma once

#include "engine/passes/bases.h"
#include "engine/passes/dense.h"

typedef struct cpr_arm_basis {
    void *long_side, *short_side, *product; /* W, Z, and Y' W as cpr_dense_multiply() leaves it */
    double *rows, *gram, *rotation, *work;
} cpr_arm_basis;

/* The width must not exceed the arm's entries for each index. */
void cpr_arm_basis_carve(cpr_arm_basis *self, cpr_arena *arena, const cpr_layout *arm, int mode,
                         size_t width);
/* Sets the mode's vectors. Those beyond the arm's numerical rank are zero. */
bool cpr_arm_basis_find(cpr_arm_basis *self, cpr_context *context, cpr_team *team,
                        const cpr_dense *arm, int mode, uint64_t seed, cpr_bases *bases);
