#include "kernels/fourier.h"

#include <kiss_fft.h>
#include <math.h>
#include <string.h>

#include "kernels/sizes.h"

_Static_assert(sizeof(kiss_fft_cpx) == sizeof(float complex), "KissFFT must be built for float");

struct cpr_fourier {
    size_t n, padded; /* the length of KissFFT's transforms */
    kiss_fft_cfg kiss;
    float complex *shift;          /* the DCT's exp(-pi i k / 2n) */
    float complex *chirp, *filter; /* Bluestein's, if padded > n */
};

/* C's own product also sorts out infinities, in a library call. */
static inline float complex times(float complex a, float complex b)
{
    return __builtin_complex(crealf(a) * crealf(b) - cimagf(a) * cimagf(b),
                             crealf(a) * cimagf(b) + cimagf(a) * crealf(b));
}

static size_t padded_length(size_t n)
{
    size_t rest = n, best = SIZE_MAX;
    for (size_t factor = 2; factor <= 5; factor++)
        while (rest % factor == 0)
            rest /= factor;
    if (rest == 1)
        return n;
    /* Radix 4 is KissFFT's fastest, so allow one odd factor at most. */
    for (size_t odd = 1; odd <= 5; odd += 2) {
        size_t length = odd;
        while (length < 2 * n - 1)
            length *= 2;
        best = cpr_min(best, length);
    }
    return best;
}

static size_t kiss_bytes(size_t length)
{
    size_t bytes = 0;
    kiss_fft_alloc((int)length, 0, NULL, &bytes);
    return cpr_round_up(bytes, 64);
}

size_t cpr_fourier_bytes(size_t n)
{
    size_t padded = padded_length(n);
    return 64 + kiss_bytes(padded) + (2 * n + padded) * sizeof(float complex);
}

size_t cpr_fourier_work(size_t n)
{
    return n + 2 * padded_length(n);
}

static void kiss(const cpr_fourier *plan, const float complex *in, float complex *out)
{
    if (plan->padded == 1)
        *out = *in;
    else
        kiss_fft(plan->kiss, (const kiss_fft_cpx *)in, (kiss_fft_cpx *)out);
}

const cpr_fourier *cpr_fourier_make(void *memory, size_t n, float complex *work)
{
    cpr_fourier *plan = memory;
    size_t padded = padded_length(n), bytes = kiss_bytes(padded);
    float complex *tables = cpr_at(memory, 64 + bytes, 1);
    *plan = (cpr_fourier){
        n,      padded,     kiss_fft_alloc((int)padded, 0, cpr_at(memory, 64, 1), &bytes),
        tables, tables + n, tables + 2 * n};
    for (size_t k = 0; k < n; k++)
        plan->shift[k] = (float complex)cexp(-I * M_PI * (double)k / (double)(2 * n));
    if (padded == n)
        return plan;
    memset(work, 0, padded * sizeof *work);
    for (size_t k = 0; k < n; k++) {
        double complex chirp = cexp(-I * M_PI * (double)(k * k % (2 * n)) / (double)n);
        plan->chirp[k] = (float complex)chirp;
        work[k] = work[(padded - k) % padded] = (float complex)(conj(chirp) / (double)padded);
    }
    kiss(plan, work, plan->filter);
    return plan;
}

/* Forward and unscaled. The result lies in `work`. */
static const float complex *transform(const cpr_fourier *plan, const float complex *x,
                                      float complex *work)
{
    size_t n = plan->n, padded = plan->padded;
    float complex *spectrum = work + padded;
    if (padded == n) {
        kiss(plan, x, spectrum);
        return spectrum;
    }
    for (size_t k = 0; k < n; k++)
        work[k] = times(x[k], plan->chirp[k]);
    memset(work + n, 0, (padded - n) * sizeof *work);
    kiss(plan, work, spectrum);
    /* The inverse is the conjugate of the forward transform of the conjugate. */
    for (size_t k = 0; k < padded; k++)
        work[k] = conjf(times(spectrum[k], plan->filter[k]));
    kiss(plan, work, spectrum);
    for (size_t k = 0; k < n; k++)
        spectrum[k] = times(conjf(spectrum[k]), plan->chirp[k]);
    return spectrum;
}

void cpr_dft(const cpr_fourier *plan, bool inverse, float complex *x, float complex *work)
{
    size_t n = plan->n;
    float scale = (float)(1 / sqrt((double)n));
    const float complex *spectrum = transform(plan, x, work);
    x[0] = scale * spectrum[0];
    for (size_t k = 1; k < n; k++)
        x[k] = scale * spectrum[inverse ? n - k : k];
}

/* Makhoul's order: even indices ascending, then odd ones descending. */
static size_t folded(size_t j, size_t n)
{
    return j % 2 ? n - 1 - j / 2 : j / 2;
}

void cpr_dct(const cpr_fourier *plan, bool inverse, float complex *x, float complex *work)
{
    size_t n = plan->n;
    float first = (float)(1 / sqrt((double)n)), rest = (float)(1 / sqrt(2 * (double)n));
    float complex *v = work;
    if (!inverse) {
        for (size_t j = 0; j < n; j++)
            v[folded(j, n)] = x[j];
        const float complex *spectrum = transform(plan, v, work + n);
        x[0] = first * spectrum[0];
        for (size_t k = 1; k < n; k++)
            x[k] = rest * (times(plan->shift[k], spectrum[k]) +
                           times(conjf(plan->shift[k]), spectrum[n - k]));
        return;
    }
    /* The transpose of the above, the DFT's matrix being symmetric. */
    v[0] = first * x[0];
    for (size_t k = 1; k < n; k++)
        v[k] = rest * (times(plan->shift[k], x[k]) + times(conjf(plan->shift[n - k]), x[n - k]));
    const float complex *spectrum = transform(plan, v, work + n);
    for (size_t j = 0; j < n; j++)
        x[j] = spectrum[folded(j, n)];
}
