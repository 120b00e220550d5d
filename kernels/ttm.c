#include "kernels/ttm.h"

#include "kernels/linalg.h"
#include "kernels/sizes.h"

/* Shorter rows than this leave the vector lanes idle, so the lanes go along U's rows instead. */
enum { LEAST_INNER = 16 };

void cpr_ttm(cpr_precision precision, size_t outer, size_t size, size_t inner, size_t width,
             const void *x, const void *u, void *y, void *work)
{
    size_t bytes = cpr_precision_bytes(precision);
    const cpr_real_kernels *kernels = cpr_real(precision);

    if (inner >= LEAST_INNER) {
        for (size_t o = 0; o < outer; o++)
            kernels->gemm_nn(width, inner, size, (cpr_strided){u, 1, width},
                             cpr_at(x, o * size * inner, bytes), inner,
                             cpr_at(y, o * width * inner, bytes), inner, false);
        return;
    }

    /* This gives outer x inner x width. */
    void *turned = inner > 1 ? work : y;
    for (size_t i = 0; i < inner; i++)
        kernels->gemm_nn(outer, width, size,
                         (cpr_strided){cpr_at(x, i, bytes), size * inner, inner}, u, width,
                         cpr_at(turned, i * width, bytes), inner * width, false);
    for (size_t o = 0; inner > 1 && o < outer; o++)
        cpr_kernels_get()->transpose(bytes, cpr_at(turned, o * inner * width, bytes), width,
                                     cpr_at(y, o * inner * width, bytes), inner, inner, width);
}
