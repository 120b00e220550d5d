#include "engine/passes/bases.h"

#include <assert.h>
#include <string.h>

#include "kernels/linalg.h"

void cpr_bases_carve(cpr_bases *bases, cpr_arena *arena, int order, const size_t *size,
                     size_t n_vectors)
{
    *bases = (cpr_bases){.order = order};
    for (int mode = 0; mode < order; mode++) {
        size_t count = cpr_min(n_vectors, size[mode]);
        bases->size[mode] = size[mode];
        bases->width[mode] = bases->n_vectors[mode] = count;
        bases->vectors[mode] = cpr_carve(arena, cpr_times(count, size[mode]), sizeof(double));
        bases->shares[mode] = cpr_carve(arena, count, sizeof(double));
    }
}

void cpr_bases_project(const cpr_bases *bases, int mode, size_t rank, const double *factor,
                       double *coordinates)
{
    assert(cpr_bases_compress(bases, mode));
    size_t size = bases->size[mode], width = bases->width[mode];
    cpr_gemm_nt(CPR_DOUBLE, rank, width, size, factor, size, bases->vectors[mode], size,
                coordinates, width);
}

void cpr_bases_lift(const cpr_bases *bases, int mode, size_t rank, const double *coordinates,
                    double *factor)
{
    assert(cpr_bases_compress(bases, mode));
    size_t size = bases->size[mode], width = bases->width[mode];
    cpr_gemm_nn(CPR_DOUBLE, rank, size, width, (cpr_strided){coordinates, width, 1},
                bases->vectors[mode], size, factor, size, false);
}

void cpr_bases_columns(const cpr_bases *bases, int mode, cpr_precision precision, void *columns)
{
    size_t size = bases->size[mode], width = bases->width[mode];

    for (size_t i = 0; i < size; i++)
        for (size_t w = 0; w < width; w++) {
            double value = bases->vectors[mode][w * size + i];
            if (precision == CPR_SINGLE)
                ((float *)columns)[i * width + w] = (float)value;
            else
                ((double *)columns)[i * width + w] = value;
        }
}

void cpr_bases_convert_model(const cpr_bases *bases, const cpr_factors *from, cpr_factors *to)
{
    size_t rank = from->rank;
    memcpy(to->weights, from->weights, rank * sizeof(double));
    for (int mode = 0; mode < bases->order; mode++)
        if (to->size[mode] < from->size[mode])
            cpr_bases_project(bases, mode, rank, from->factor[mode], to->factor[mode]);
        else if (to->size[mode] > from->size[mode])
            cpr_bases_lift(bases, mode, rank, from->factor[mode], to->factor[mode]);
        else
            memcpy(to->factor[mode], from->factor[mode], rank * to->size[mode] * sizeof(double));
}

void cpr_bases_start_model(const cpr_bases *bases, cpr_factors *compressed)
{
    for (int mode = 0; mode < bases->order; mode++) {
        size_t size = compressed->size[mode];
        size_t count = cpr_min(compressed->rank, cpr_min(size, bases->n_vectors[mode]));
        double *factor = compressed->factor[mode];
        if (size == bases->size[mode]) {
            memcpy(factor, bases->vectors[mode], count * size * sizeof *factor);
            continue;
        }

        /* In coordinates, the r-th vector of the basis is the r-th unit vector. */
        memset(factor, 0, count * size * sizeof *factor);
        for (size_t r = 0; r < count; r++)
            factor[r * size + r] = 1;
    }
}
