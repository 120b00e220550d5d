#include "kernels/fold.h"

#include <string.h>

#include "kernels/kernels.h"
#include "kernels/sizes.h"

enum {
    LONG_INNER = 24, /* from here on, one index's values fill the vectors by themselves */
    PIECE = 2048,    /* values whose signs are spelled out at a time */
    ROWS = 16,       /* that share a visit to those signs */
    FEW_SUMS = 24,   /* in a row: runs are then so short that a product with a matrix is faster */
    MATRIX_ROWS = 192
};

typedef struct {
    uint32_t from, to, length; /* in values */
} segment;

/* Spells out the signs of some indices, and lists their runs of consecutive buckets. */
static size_t plan_piece(const cpr_fold *fold, size_t start, size_t count, size_t inner,
                         double *signs, segment *segments)
{
    size_t n_segments = 0, k = fold->buckets;
    for (size_t i = 0, length; i < count; i += length) {
        size_t bucket = cpr_fold_bucket(fold, start + i);
        length = cpr_min(cpr_min(k - bucket, k - (start + i) % k), count - i);
        segments[n_segments++] =
            (segment){(uint32_t)(i * inner), (uint32_t)bucket, (uint32_t)(length * inner)};
    }
    for (size_t i = 0; i < count; i++) {
        double sign = 1 - 2 * (double)cpr_fold_negates(fold, start + i);
        for (size_t j = 0; j < inner; j++)
            signs[i * inner + j] = sign;
    }
    return n_segments;
}

static void fold_short_rows(const cpr_fold *fold, cpr_precision precision, size_t start,
                            size_t outer, size_t count, size_t inner, const void *in, void *out)
{
    const cpr_real_kernels *kernels = cpr_real(precision);
    size_t bytes = cpr_precision_bytes(precision), ld_in = count * inner,
           ld_out = fold->buckets * inner;
    double wide_signs[PIECE], signs[PIECE];
    segment segments[PIECE];
    for (size_t first = 0; first < count; first += PIECE / inner) {
        size_t n = cpr_min(PIECE / inner, count - first);
        size_t n_segments = plan_piece(fold, start + first, n, inner, wide_signs, segments);
        kernels->convert(CPR_F64, wide_signs, signs, n * inner);
        for (size_t o = 0; o < outer; o += ROWS)
            for (const segment *s = segments; s < segments + n_segments; s++)
                kernels->add_signed(cpr_at(in, o * ld_in + first * inner + s->from, bytes), ld_in,
                                    cpr_at(signs, s->from, bytes),
                                    cpr_at(out, o * ld_out + s->to * inner, bytes), ld_out,
                                    cpr_min(ROWS, outer - o), s->length);
    }
}

static void fold_by_matrix(const cpr_fold *fold, cpr_precision precision, size_t start,
                           size_t outer, size_t count, size_t inner, const void *in, void *out)
{
    const cpr_real_kernels *kernels = cpr_real(precision);
    size_t width = fold->buckets * inner;
    double wide_matrix[MATRIX_ROWS * FEW_SUMS], matrix[MATRIX_ROWS * FEW_SUMS];
    for (size_t first = 0; first < count; first += MATRIX_ROWS / inner) {
        size_t n = cpr_min(MATRIX_ROWS / inner, count - first);
        memset(wide_matrix, 0, n * inner * width * sizeof(double));
        for (size_t i = 0; i < n; i++) {
            double *block =
                wide_matrix + (i * width + cpr_fold_bucket(fold, start + first + i)) * inner;
            for (size_t j = 0; j < inner; j++)
                block[j * width + j] = cpr_fold_negates(fold, start + first + i) ? -1 : 1;
        }

        kernels->convert(CPR_F64, wide_matrix, matrix, n * inner * width);
        cpr_strided rows = {cpr_at(in, first * inner, cpr_precision_bytes(precision)),
                            count * inner, 1};
        kernels->gemm_nn(outer, width, n * inner, rows, matrix, width, out, width, true);
    }
}

void cpr_fold_apply(const cpr_fold *fold, cpr_precision precision, size_t start, size_t outer,
                    size_t count, size_t inner, const void *in, void *out)
{
    if (inner == 0)
        return;
    size_t row_bytes = inner * cpr_precision_bytes(precision), k = fold->buckets;
    memset(out, 0, outer * k * row_bytes);
    if (k * inner <= FEW_SUMS && outer >= 4 * ROWS) {
        fold_by_matrix(fold, precision, start, outer, count, inner, in, out);
        return;
    }
    if (inner < LONG_INNER) {
        fold_short_rows(fold, precision, start, outer, count, inner, in, out);
        return;
    }
    const cpr_real_kernels *kernels = cpr_real(precision);
    for (size_t i = 0; i < count; i++) {
        size_t bucket = cpr_fold_bucket(fold, start + i);
        double sign = cpr_fold_negates(fold, start + i) ? -1 : 1;
        for (size_t o = 0; o < outer; o++)
            kernels->add_scaled(cpr_at(in, o * count + i, row_bytes), sign,
                                cpr_at(out, o * k + bucket, row_bytes), inner);
    }
}
