/* An orthonormal basis U_n for each mode, as in a Tucker model. A factor A_n that lies in its basis
 * has the coordinates U_n' A_n, with the same inner products. */
#pragma once

#include "engine/model/factors.h"

/* By mode. A mode whose width is its size is *whole*: its coordinates are its own indices. */
typedef struct cpr_bases {
    int order;
    size_t size[CPR_ORDER_LIMIT], width[CPR_ORDER_LIMIT];
    size_t n_vectors[CPR_ORDER_LIMIT]; /* at least the width, unless the mode is whole */
    double *vectors[CPR_ORDER_LIMIT];  /* n_vectors x size, the leading one first */
    double *shares[CPR_ORDER_LIMIT];   /* of the tensor's squared norm, along each vector */
} cpr_bases;

/* Room for `n_vectors` in each mode, or its size if that is less. The widths start as those. */
void cpr_bases_carve(cpr_bases *bases, cpr_arena *arena, int order, const size_t *size,
                     size_t n_vectors);

static inline bool cpr_bases_compress(const cpr_bases *bases, int mode)
{
    return bases->width[mode] < bases->size[mode];
}

/* Between a factor (rank x size) and its coordinates (rank x width). The mode is not whole. */
void cpr_bases_project(const cpr_bases *bases, int mode, size_t rank, const double *factor,
                       double *coordinates);
void cpr_bases_lift(const cpr_bases *bases, int mode, size_t rank, const double *coordinates,
                    double *factor);

/* Sets `columns` (size x width, in `precision`) to one mode's basis. */
void cpr_bases_columns(const cpr_bases *bases, int mode, cpr_precision precision, void *columns);

/* Compresses a model or lifts it. In a compressed one, each mode holds coordinates, or the factor
 * itself if it has the mode's size. */
void cpr_bases_convert_model(const cpr_bases *bases, const cpr_factors *from, cpr_factors *to);
/* Sets as many components as it can to the leading vectors, in either form. */
void cpr_bases_start_model(const cpr_bases *bases, cpr_factors *compressed);
