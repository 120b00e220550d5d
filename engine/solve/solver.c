#include "engine/solve/solver.h"

#include <math.h>
#include <string.h>

#include "kernels/linalg.h"

enum { BLOCK_COLUMNS = 256 };

/* Relative pivots below these are lost in the rounding of B. */
static const double LEAST_PIVOT[] = {[CPR_SINGLE] = 1e-6, [CPR_DOUBLE] = 1e-12};
/* Factors have unit columns, so G's diagonal is about 1 unless the samples miss a component. */
static const double LEAST_DIAGONAL = 1e-24;

void cpr_solver_carve(cpr_solver *solver, cpr_arena *arena, size_t rank)
{
    solver->rank = rank;
    solver->gram = cpr_carve(arena, rank * rank, sizeof(double));
    solver->cholesky = cpr_carve(arena, rank * rank, sizeof(double));
    solver->damping = cpr_carve(arena, rank, sizeof(double));
    solver->block = cpr_carve(arena, rank * BLOCK_COLUMNS, sizeof(double));
    solver->product = cpr_carve(arena, rank * BLOCK_COLUMNS, sizeof(double));
}

static bool factor_with(cpr_solver *solver, double damping, double least_pivot)
{
    size_t rank = solver->rank;
    memcpy(solver->cholesky, solver->gram, rank * rank * sizeof(double));
    for (size_t r = 0; r < rank; r++) {
        solver->damping[r] = damping * solver->gram[r * rank + r] + LEAST_DIAGONAL;
        solver->cholesky[r * rank + r] += solver->damping[r] + solver->ridge;
    }
    bool sound = cpr_cholesky(rank, solver->cholesky) > 0;
    for (size_t at = 0; sound && at < rank * rank; at += rank + 1)
        sound = solver->cholesky[at] * solver->cholesky[at] >= least_pivot * solver->gram[at];
    return sound;
}

void cpr_solver_prepare(cpr_solver *solver, cpr_precision precision, double ridge)
{
    double damping = LEAST_PIVOT[precision];
    solver->ridge = ridge;
    if (factor_with(solver, 0, damping))
        return;
    while (!factor_with(solver, damping, 0) && damping < 1)
        damping *= 100;
}

/* One sweep of HALS: each row in turn goes to its exact non-negative minimum. `product` holds -2 B.
 * Returns the sum of the squared moves. */
static double sweep_rows(const cpr_solver *solver, size_t width)
{
    size_t rank = solver->rank;
    double fitted[BLOCK_COLUMNS], moves[BLOCK_COLUMNS], moved = 0;
    for (size_t r = 0; r < rank; r++) {
        const double *gram_row = solver->gram + r * rank, *wanted = solver->product + r * width;
        double *row = solver->block + r * width;
        double step = 1 / (gram_row[r] + solver->ridge + LEAST_DIAGONAL);
        if (width == 1)
            fitted[0] = cpr_dot(gram_row, solver->block, rank);
        else
            cpr_real(CPR_DOUBLE)
                ->gemm_nn(1, width, rank, (cpr_strided){gram_row, 0, 1}, solver->block, width,
                          fitted, width, false);
        for (size_t i = 0; i < width; i++) {
            double value = row[i] - step * (fitted[i] + solver->ridge * row[i] + 0.5 * wanted[i]);
            value = value > 0 ? value : 0;
            moves[i] = value - row[i];
            row[i] = value;
        }
        moved += gram_row[r] * cpr_dot(moves, moves, width);
    }
    return moved;
}

/* The block holds the free solution, which stands wherever it is not negative. Elsewhere the old
 * values are the start, so that the solve cannot make them worse. */
static void constrain(const cpr_solver *solver, const cpr_factors *old, int mode, size_t start,
                      size_t width)
{
    enum { SWEEP_LIMIT = 50 };
    const double *before = old->factor[mode] + start;
    bool is_feasible = true;
    for (size_t i = 0; i < width; i++) {
        bool is_negative = false;
        for (size_t r = 0; r < solver->rank; r++)
            is_negative |= solver->block[r * width + i] < 0;
        for (size_t r = 0; is_negative && r < solver->rank; r++)
            solver->block[r * width + i] = old->weights[r] * before[r * old->size[mode] + i];
        is_feasible &= !is_negative;
    }
    double first = is_feasible ? 0 : sweep_rows(solver, width), moved = first;
    for (int sweep = 1; sweep < SWEEP_LIMIT && moved > 1e-4 * first; sweep++)
        moved = sweep_rows(solver, width);
}

double cpr_solver_apply(cpr_solver *solver, const cpr_factors *old, int mode, size_t start,
                        size_t count, double *values, size_t ld)
{
    size_t rank = solver->rank;
    double explained = 0;
    for (size_t at = 0; at < count; at += BLOCK_COLUMNS) {
        size_t width = cpr_min(BLOCK_COLUMNS, count - at);
        double *block = solver->block, *product = solver->product;
        for (size_t r = 0; r < rank; r++) {
            const double *before = old->factor[mode] + r * old->size[mode] + start + at;
            double pull = solver->damping[r] * old->weights[r];
            for (size_t i = 0; i < width; i++) {
                block[r * width + i] = values[r * ld + at + i] + pull * before[i];
                product[r * width + i] = -2 * values[r * ld + at + i];
            }
        }
        cpr_cholesky_solve(rank, solver->cholesky, width, block, width);
        if (solver->nonnegative >> mode & 1)
            constrain(solver, old, mode, start + at, width);
        cpr_gemm_nn(CPR_DOUBLE, rank, width, rank, (cpr_strided){solver->gram, rank, 1}, block,
                    width, product, width, true);
        explained -= cpr_dot(block, product, rank * width);
        for (size_t r = 0; r < rank; r++)
            memcpy(values + r * ld + at, block + r * width, width * sizeof(double));
    }
    return explained;
}

double cpr_solver_apply_each(cpr_solver *solver, const cpr_factors *old, int mode, double *values,
                             const double *pairs, cpr_precision precision, double ridge)
{
    size_t rank = solver->rank, size = old->size[mode];
    double explained = 0;
    for (size_t i = 0; i < size; i++) {
        const double *pair = pairs + i;
        double trace = 0;
        for (size_t r = 0; r < rank; r++) {
            for (size_t s = 0; s <= r; s++, pair += size)
                solver->gram[r * rank + s] = solver->gram[s * rank + r] = *pair;
            trace += solver->gram[r * rank + r];
        }
        if (trace == 0)
            continue;
        cpr_solver_prepare(solver, precision, ridge);
        explained += cpr_solver_apply(solver, old, mode, i, 1, values + i, size);
    }
    return explained;
}

double cpr_solve_mode(cpr_solver *solver, const cpr_normal_equations *equations, double ridge,
                      cpr_factors *model, int mode)
{
    size_t size = model->size[mode];
    double explained;
    if (equations->pairs) {
        explained = cpr_solver_apply_each(solver, model, mode, equations->mttkrp, equations->pairs,
                                          equations->precision, ridge);
    } else {
        cpr_solver_prepare(solver, equations->precision, ridge);
        explained = cpr_solver_apply(solver, model, mode, 0, size, equations->mttkrp, size);
    }
    cpr_factors_set_mode(model, mode, equations->mttkrp);
    return equations->squared_norm - explained;
}

void cpr_pair_products(size_t rank, size_t count, const double *restrict rows, double *restrict out)
{
    for (size_t r = 0; r < rank; r++)
        for (size_t s = 0; s <= r; s++, out += count)
            for (size_t j = 0; j < count; j++)
                out[j] = rows[r * count + j] * rows[s * count + j];
}

void cpr_solver_leverage(cpr_solver *solver, const cpr_factors *model, int mode, double *scores)
{
    size_t rank = model->rank, size = model->size[mode];
    const double *factor = model->factor[mode];
    cpr_gram(rank, size, factor, size, solver->gram);
    cpr_solver_prepare(solver, CPR_DOUBLE, 0);
    memset(scores, 0, size * sizeof *scores);
    for (size_t at = 0; at < size; at += BLOCK_COLUMNS) {
        size_t width = cpr_min(BLOCK_COLUMNS, size - at);
        for (size_t r = 0; r < rank; r++)
            memcpy(solver->block + r * width, factor + r * size + at, width * sizeof(double));
        cpr_cholesky_solve(rank, solver->cholesky, width, solver->block, width);
        for (size_t r = 0; r < rank; r++)
            for (size_t i = 0; i < width; i++)
                scores[at + i] += solver->block[r * width + i] * factor[r * size + at + i];
    }
    for (size_t i = 0; i < size; i++)
        scores[i] = scores[i] < 0 ? 0 : scores[i] > 1 ? 1 : scores[i];
}

size_t cpr_solver_least_needed(cpr_solver *solver, const cpr_factors *model, double *work)
{
    size_t rank = model->rank, weakest = 0;
    double least = INFINITY;
    /* The others may make up for it in any one mode. */
    for (int mode = 0; mode < model->order; mode++) {
        cpr_factors_cross(model, model, mode, solver->gram, work);
        cpr_solver_prepare(solver, CPR_DOUBLE, 0);
        for (size_t at = 0; at < rank * rank; at++)
            work[at] = at % (rank + 1) == 0;
        cpr_cholesky_solve(rank, solver->cholesky, rank, work, rank);
        for (size_t r = 0; r < rank; r++) {
            double cost = model->weights[r] / sqrt(work[r * (rank + 1)]);
            if (cost < least) {
                least = cost;
                weakest = r;
            }
        }
    }
    return weakest;
}
