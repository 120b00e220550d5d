/* Bro and Kiers' core consistency, 100 (1 - ||G - I||^2 / R), where G is the least-squares Tucker
 * core for the model's factors, with the weights shared evenly among the modes.
 *
 * G - I is the residual multiplied by each factor's pseudoinverse. That is a sum over the fibers of
 * any one mode: exact if all of them are at hand, and otherwise an estimate from the weighted ones.
 */
#include <math.h>
#include <string.h>

#include "engine/fit/validation.h"
#include "kernels/linalg.h"

/* Beyond these, in entries and in multiplications, the measure would take longer than the fit. */
static const size_t CORE_LIMIT = (size_t)1 << 20;
static const double WORK_LIMIT = 2e10;

size_t cpr_core_work(const cpr_data *data, size_t rank)
{
    return 3 * cpr_min(cpr_power(rank, data->order), CORE_LIMIT) + data->longest + rank;
}

/* Each factor's pseudoinverse, (A'A)^-1 A', once it has its even share of the weights. */
static void invert_factors(const cpr_factors *model, cpr_solver *solver, cpr_factors *inverses)
{
    cpr_factors_copy(inverses, model);
    for (int mode = 0; mode < model->order; mode++) {
        size_t size = model->size[mode];
        double *inverse = inverses->factor[mode];
        cpr_gram(model->rank, size, inverse, size, solver->gram);
        cpr_solver_prepare(solver, CPR_DOUBLE, 0);
        cpr_cholesky_solve(model->rank, solver->cholesky, size, inverse, size);
        for (size_t r = 0; r < model->rank; r++) {
            double scale = model->weights[r] > 0 ? pow(model->weights[r], -1.0 / model->order) : 0;
            for (size_t i = 0; i < size; i++)
                inverse[r * size + i] *= scale;
        }
    }
}

/* Adds one fiber's share of G - I to the core at the start of `work`. */
static void add_fiber(const cpr_fibers *fibers, size_t j, const cpr_factors *model,
                      const cpr_factors *inverse, size_t entries, double *work)
{
    const cpr_real_kernels *kernels = cpr_real(CPR_DOUBLE);
    size_t rank = model->rank, length = fibers->length, width = rank;
    double *core = work, *term = core + entries, *next = term + entries, *residual = next + entries,
           *row = residual + length;

    kernels->convert(fibers->dtype,
                     cpr_at(fibers->values, j * length, cpr_dtype_bytes(fibers->dtype)), residual,
                     length);
    for (size_t r = 0; r < rank; r++)
        row[r] = model->weights[r] * cpr_fiber_term(fibers, j, model, r);
    kernels->residual(1, length, rank, (cpr_strided){row, 0, 1}, model->factor[fibers->mode],
                      length, residual, residual);

    /* Missing entries count as no residual. Then apply the pseudoinverse of the fiber's own
     * mode. */
    kernels->split_missing(residual, residual, NULL, length);
    kernels->gemm_nt(1, rank, length, residual, length, inverse->factor[fibers->mode], length, term,
                     rank);

    /* Each other mode adds an axis, by an outer product with its pseudoinverse at the fiber's
     * index. */
    for (int mode = 0; mode < model->order; mode++) {
        if (mode == fibers->mode)
            continue;
        for (size_t r = 0; r < rank; r++)
            row[r] = inverse->factor[mode][r * model->size[mode] + fibers->index[mode][j]];
        kernels->outer(row, rank, term, width, next);
        width *= rank;
        double *built = next;
        next = term;
        term = built;
    }

    double weight = fibers->root_weight ? pow(fibers->root_weight[j], 2)
                                        : cpr_fibers_scale(fibers, fibers->count);
    kernels->add_scaled(term, weight, core, entries);
}

double cpr_core_consistency(cpr_context *context, const cpr_fibers *fibers,
                            const cpr_factors *model, cpr_solver *solver, cpr_factors *inverses,
                            double *work)
{
    /* The mode whose fibers cover most of the tensor. */
    const cpr_fibers *best = fibers;
    for (int mode = 1; mode < model->order; mode++)
        if (fibers[mode].count * fibers[mode].length > best->count * best->length)
            best = &fibers[mode];

    size_t rank = model->rank, entries = cpr_power(rank, model->order);
    if (entries > CORE_LIMIT || best->count == 0 ||
        (double)entries * (double)best->count > WORK_LIMIT)
        return NAN;

    invert_factors(model, solver, inverses);
    memset(work, 0, entries * sizeof *work);
    for (size_t j = 0; j < best->count && !context->is_abandoning; j++) {
        add_fiber(best, j, model, inverses, entries, work);
        cpr_report_busy(context);
    }

    double misfit = 0;
    for (size_t i = 0; i < entries; i++)
        misfit += work[i] * work[i];
    return 100 * (1 - misfit / (double)rank);
}
