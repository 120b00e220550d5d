#include "kernels/normal.h"

#include <pthread.h>

#include "kernels/random.h"

/* The area under exp(-x^2 / 2) is covered by layers of equal area. A point of a layer that lies
 * within the width of the layer above is under the curve for sure, as 99.6% are. */
enum { N_LAYERS = 1024 };
/* Where the tail must start for the top layer to have the same area as the rest. */
static const double TAIL_START = 4.038849846109505;

static double width[N_LAYERS + 1], height[N_LAYERS + 1]; /* of each layer's bottom edge */
static pthread_once_t layers_once = PTHREAD_ONCE_INIT;

static double density(double x)
{
    return exp(-0.5 * x * x);
}

static void build_layers(void)
{
    double area = TAIL_START * density(TAIL_START) + sqrt(M_PI / 2) * erfc(TAIL_START / M_SQRT2);
    /* The base is widened to stand for the tail. */
    width[0] = area / density(TAIL_START);
    for (int layer = 1; layer < N_LAYERS; layer++) {
        height[layer] = height[layer - 1] + area / width[layer - 1];
        width[layer] = sqrt(-2 * log(height[layer]));
    }
    height[N_LAYERS] = 1;
}

/* The low bits choose the layer, and the high bits a signed place in it. */
static inline double point_in_layer(uint64_t bits)
{
    return (double)((int64_t)bits >> 11) * 0x1p-52 * width[bits % N_LAYERS];
}

static double draw_tail(uint64_t key, uint64_t counter)
{
    for (;; counter += 2) {
        double excess = -log(cpr_random_unit(key, counter)) / TAIL_START;
        if (-2 * log(cpr_random_unit(key, counter + 1)) > excess * excess)
            return TAIL_START + excess;
    }
}

/* Further draws are keyed by the first, so that they use up no counters of the caller's. */
__attribute__((noinline)) static double settle_edge(uint64_t bits)
{
    uint64_t key = bits;
    for (uint64_t counter = 0;; counter += 2) {
        size_t layer = bits % N_LAYERS;
        double x = point_in_layer(bits);
        if (fabs(x) < width[layer + 1])
            return x;
        if (layer == 0)
            return copysign(draw_tail(key, counter), x);
        double rise = cpr_random_unit(key, counter) * (height[layer + 1] - height[layer]);
        if (height[layer] + rise < density(x))
            return x;
        bits = cpr_random(key, counter + 1);
    }
}

void cpr_normal_fill(uint64_t key, uint64_t first, size_t count, double *out)
{
    pthread_once(&layers_once, build_layers);
    for (size_t i = 0; i < count; i++) {
        uint64_t bits = cpr_random(key, first + i);
        double x = point_in_layer(bits);
        out[i] = __builtin_expect(fabs(x) < width[bits % N_LAYERS + 1], 1) ? x : settle_edge(bits);
    }
}
