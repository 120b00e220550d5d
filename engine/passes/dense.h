/* A small tensor in memory, and its MTTKRP: X_(n) times the Khatri-Rao product of the other
 * factors.
 *
 * The axes are split in two groups. One matrix product with the Khatri-Rao product of one group
 * leaves a *node* of the dimension tree, from which the MTTKRP of each mode of the other follows
 * cheaply. Components are independent, so threads share them out and nothing is summed across
 * threads. */
#pragma once

#include "engine/model/factors.h"
#include "io/sys/team.h"

/* Its type is f32 or f64. */
typedef struct cpr_dense {
    cpr_layout layout;
    void *values;
} cpr_dense;

/* `like`, with the sizes (by mode) and the precision given. */
cpr_layout cpr_dense_layout(const cpr_layout *like, const size_t *shape, cpr_precision precision);
void cpr_dense_carve(cpr_dense *tensor, cpr_arena *arena, cpr_layout layout);

/* The tensor as outer x size x inner, around one mode. */
typedef struct cpr_unfolding {
    size_t outer, size, inner;
} cpr_unfolding;

cpr_unfolding cpr_unfold(const cpr_layout *layout, int mode);

/* Sets `out` to the tensor times `columns` (size x width) in one mode. All are in its precision. */
void cpr_dense_multiply(cpr_team *team, const cpr_dense *tensor, int mode, size_t width,
                        const void *columns, void *out);

typedef struct cpr_dense_mttkrp {
    cpr_team *team;
    size_t side; /* the most entries in a group */
    void *khatri_rao, *product;
    double *node, *work;
    unsigned node_axes; /* 0 if the node is out of date */
} cpr_dense_mttkrp;

/* The first axis of the second group. */
int cpr_dense_split(const cpr_layout *layout);
/* The `side` that a tensor needs. */
size_t cpr_dense_side(const cpr_layout *layout);
void cpr_dense_mttkrp_carve(cpr_dense_mttkrp *self, cpr_arena *arena, size_t side, size_t rank);

/* Sets `out` (rank x the mode's size). `factors` are by mode, each rank x the tensor's size there.
 * The caller clears `node_axes` unless the tensor is the last call's, and only that call's mode has
 * changed since. */
void cpr_dense_mttkrp_compute(cpr_dense_mttkrp *self, const cpr_dense *tensor, size_t rank,
                              const double *const *factors, int mode, double *out);
