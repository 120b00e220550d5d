/* The unitary DFT and the orthonormal DCT-II at any length in O(n log n), on KissFFT. KissFFT is
 * quadratic in a large prime factor, so such lengths go through Bluestein's convolution. */
#pragma once

#include <complex.h>
#include <stdbool.h>
#include <stddef.h>

/* Read-only once made, so threads can share it. */
typedef struct cpr_fourier cpr_fourier;

#define CPR_FOURIER_LENGTH_LIMIT ((size_t)1 << 28)

size_t cpr_fourier_bytes(size_t n);
/* `memory` holds that many bytes, aligned to 16. `work` is as below. */
const cpr_fourier *cpr_fourier_make(void *memory, size_t n, float complex *work);
/* Complex values of workspace for one call. */
size_t cpr_fourier_work(size_t n);

/* In place. Forward is sum_j x_j exp(-2 pi i j k / n) / sqrt(n). */
void cpr_dft(const cpr_fourier *plan, bool inverse, float complex *x, float complex *work);
/* In place. The matrix is real, so the two parts of `x` serve as two fibers. */
void cpr_dct(const cpr_fourier *plan, bool inverse, float complex *x, float complex *work);
