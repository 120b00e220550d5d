#include "engine/model/untangle.h"

#include <assert.h>
#include <math.h>
#include <stdlib.h>

#include "engine/model/svd.h"
#include "kernels/kernels.h"

enum { ANGLES = 256, COARSE_STEP = 8, SWEEPS = 3, CHANGES_A_COMPONENT = 8 };
static const double LEAST_COSINE = 0.99;
/* A smaller gain than this is no reason to move. */
static const double LEAST_GAIN = 0.002;

typedef struct {
    double *first, *second;
    size_t size;
} pair;

static pair pair_in(const cpr_factors *model, int mode, size_t r, size_t s)
{
    size_t size = model->size[mode];
    return (pair){model->factor[mode] + r * size, model->factor[mode] + s * size, size};
}

/* The 1-norm of x * first + y * second. */
static double magnitude(pair columns, double x, double y)
{
    double sum = 0;
    for (size_t i = 0; i < columns.size; i++)
        sum += fabs(x * columns.first[i] + y * columns.second[i]);
    return sum;
}

/* Replaces the columns by two unit combinations of them, and multiplies `norms` by their norms. */
static void recombine(pair columns, const double mix[2][2], double norms[2])
{
    double squares[2] = {0};
    for (size_t i = 0; i < columns.size; i++) {
        double first = columns.first[i], second = columns.second[i];
        columns.first[i] = mix[0][0] * first + mix[0][1] * second;
        columns.second[i] = mix[1][0] * first + mix[1][1] * second;
        squares[0] += columns.first[i] * columns.first[i];
        squares[1] += columns.second[i] * columns.second[i];
    }

    for (size_t i = 0; i < columns.size; i++) {
        columns.first[i] /= sqrt(squares[0]);
        columns.second[i] /= sqrt(squares[1]);
    }
    norms[0] *= sqrt(squares[0]);
    norms[1] *= sqrt(squares[1]);
}

/* The matrix is b_1 c_1' + ratio b_2 c_2'. Any two directions in the plane of the b determine the
 * c, so the search is over two angles. */
typedef struct {
    pair b, c;
    double ratio;
    double x[ANGLES], y[ANGLES];          /* cosine and sine of each angle */
    double along[ANGLES], across[ANGLES]; /* 0 until they are needed */
} plane;

/* The 1-norm of the two parts if the b point along angles i and j. The divisor is det T, the
 * sine of the angle between them. */
static double cost_of(plane *self, int i, int j)
{
    assert(i != j && i < ANGLES && j < ANGLES);

    for (int n = 0, at = i; n < 2; n++, at = j)
        if (self->along[at] == 0) {
            self->along[at] = magnitude(self->b, self->x[at], self->y[at]);
            self->across[at] = magnitude(self->c, self->y[at], -self->x[at] * self->ratio);
        }

    return (self->along[i] * self->across[j] + self->along[j] * self->across[i]) /
           self->y[abs(j - i)];
}

/* Tries the angles within `reach` of the best two so far, `step` apart. */
static void improve_angles(plane *self, int reach, int step, int best[2], double *least)
{
    int centre[2] = {best[0] + ANGLES, best[1] + ANGLES};
    for (int i = centre[0] - reach; i < centre[0] + reach; i += step)
        for (int j = centre[1] - reach; j < centre[1] + reach; j += step) {
            double cost = (i - j) % ANGLES ? cost_of(self, i % ANGLES, j % ANGLES) : INFINITY;
            if (cost < *least) {
                *least = cost;
                best[0] = i % ANGLES;
                best[1] = j % ANGLES;
            }
        }
}

/* False, with nothing changed, if the present factorization is about as good as the best. */
static bool refactor(pair b, pair c, double ratio, double norms[2])
{
    plane self = {.b = b, .c = c, .ratio = ratio};
    const double *x = self.x, *y = self.y;
    for (int i = 0; i < ANGLES; i++) {
        self.x[i] = cos(M_PI * i / ANGLES);
        self.y[i] = sin(M_PI * i / ANGLES);
    }

    /* The columns as they are lie at 0 and 90 degrees. Search coarsely, then finely. */
    int best[2] = {0, ANGLES / 2};
    double present = cost_of(&self, best[0], best[1]), least = present;

    improve_angles(&self, ANGLES / 2, COARSE_STEP, best, &least);
    improve_angles(&self, COARSE_STEP, 1, best, &least);
    if (!(least < (1 - LEAST_GAIN) * present))
        return false;

    int one = best[0] < best[1] ? best[0] : best[1], other = best[0] + best[1] - one;
    norms[0] = norms[1] = 1 / y[other - one];
    recombine(b, (const double[2][2]){{x[one], y[one]}, {x[other], y[other]}}, norms);
    recombine(c, (const double[2][2]){{y[other], -x[other] * ratio}, {-y[one], x[one] * ratio}},
              norms);
    return true;
}

/* Component r is the heavier of the two. */
static bool untangle_pair(cpr_factors *model, size_t r, size_t s, double slack)
{
    double *weights = model->weights, shared = 1, norms[2];
    int apart[CPR_ORDER_LIMIT], n_apart = 0;
    for (int mode = 0; mode < model->order && n_apart <= 2; mode++) {
        pair columns = pair_in(model, mode, r, s);
        double cosine = cpr_dot(columns.first, columns.second, columns.size);
        if (fabs(cosine) < LEAST_COSINE)
            apart[n_apart++] = mode;
        else
            shared *= cosine;
    }

    /* Making s parallel to r costs a squared error of weight^2 (1 - shared^2). */
    if (n_apart != 2 || !(weights[s] > 1e-6 * weights[r]) ||
        weights[s] * weights[s] * (1 - shared * shared) > slack ||
        !refactor(pair_in(model, apart[0], r, s), pair_in(model, apart[1], r, s),
                  shared * weights[s] / weights[r], norms))
        return false;

    /* In the other modes, both now have the column of r. */
    for (int mode = 0; mode < model->order; mode++) {
        pair columns = pair_in(model, mode, r, s);
        for (size_t i = 0; mode != apart[0] && mode != apart[1] && i < columns.size; i++)
            columns.second[i] = columns.first[i];
    }

    weights[s] = weights[r] * norms[1];
    weights[r] *= norms[0];
    return true;
}

size_t cpr_untangle(cpr_factors *model, double slack)
{
    /* A matrix has no unique factorization to look for. */
    if (cpr_is_matrix(model->order, model->size))
        return 0;

    size_t n_changes = 0, limit = CHANGES_A_COMPONENT * model->rank;
    for (size_t sweep = 0, before = SIZE_MAX; sweep < SWEEPS && n_changes != before; sweep++) {
        before = n_changes;
        for (size_t r = 0; r < model->rank; r++)
            for (size_t s = r + 1; s < model->rank && n_changes < limit; s++)
                n_changes += model->weights[r] >= model->weights[s]
                                 ? untangle_pair(model, r, s, slack)
                                 : untangle_pair(model, s, r, slack);
    }

    return n_changes;
}
