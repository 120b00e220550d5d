#include "engine/solve/sources/sampled.h"

#include <string.h>

#include "engine/cprand.h"
#include "kernels/linalg.h"

enum {
    BLOCK = 128,        /* fibers in one product */
    SLAB = 1024,        /* indices of the mode in one task */
    BLOCKS_A_FLUSH = 8, /* products added in working precision before going into double */
    PART_LIMIT = 16,
    LEAST_RUN = 4 /* fibers of one pattern, on average, for which summing first pays */
};
/* Multiplications that are worth a task, and the room for the parts' sums. */
static const size_t PART_WORK = 400000;
static const size_t PART_DOUBLES = CPR_MIB / 2;

typedef struct {
    double *z, *gram;
    void *narrow_z, *values, *sums;
    void *seen; /* with missing entries: 1 where a value is observed */
    uint32_t *picks, *index;
} workspace;

typedef struct {
    const cpr_sampled *sampled;
    const cpr_rows *rows;
    cpr_precision precision;
    bool is_long;
    size_t rank, n_sums; /* rows of the sums: the rank, or more with missing entries */
    size_t length, n_parts, n_slabs, n_blocks;
    double *gram, *sums; /* part 0 adds to these; the others have their own */
    atomic_size_t next_task;
} job;

static void carve_workspace(workspace *space, cpr_arena *arena, const cpr_sampled *sampled)
{
    size_t rank = sampled->rank, n_sums = cpr_equation_rows(rank, sampled->data->totals.n_missing);
    size_t slab = cpr_min(SLAB, sampled->data->longest);
    space->z = cpr_carve(arena, n_sums * BLOCK, sizeof(double));
    space->narrow_z = cpr_carve(arena, n_sums * BLOCK, sizeof(double));
    space->gram = cpr_carve(arena, rank * rank, sizeof(double));
    space->values = cpr_carve(arena, BLOCK * slab, sizeof(double));
    space->seen = cpr_carve(arena, n_sums > rank ? BLOCK * slab : 0, sizeof(double));
    space->sums = cpr_carve(arena, n_sums * slab, sizeof(double));
    space->picks = cpr_carve(arena, BLOCK, sizeof(uint32_t));
    space->index = cpr_carve(arena, BLOCK, sizeof(uint32_t));
}

/* One part beyond the first, however large, so that a short mode still uses two threads. */
static size_t part_doubles(size_t rank, size_t n_sums)
{
    return cpr_max(PART_DOUBLES, rank * rank + n_sums * SLAB);
}

/* `context` is as for cpr_threads_with(). */
static void carve(cpr_sampled *sampled, cpr_arena *arena, const cpr_context *context)
{
    sampled->scratch_bytes = CPR_BYTES_OF(one, carve_workspace(&(workspace){0}, one, sampled));
    sampled->n_members = cpr_threads_with(context, sampled->scratch_bytes);
    sampled->scratch = cpr_carve(arena, sampled->n_members, sampled->scratch_bytes);

    size_t rank = sampled->rank, n_sums = cpr_equation_rows(rank, sampled->data->totals.n_missing);
    size_t most = (PART_LIMIT - 1) * (rank * rank + n_sums * sampled->data->longest);
    sampled->parts = cpr_carve(arena, cpr_min(most, part_doubles(rank, n_sums)), sizeof(double));
}

size_t cpr_sampled_bytes(const cpr_data *data, size_t rank)
{
    return CPR_BYTES_OF(arena, carve(&(cpr_sampled){.data = data, .rank = rank}, arena, NULL));
}

bool cpr_sampled_open(cpr_sampled *sampled, const cpr_data *data, size_t rank)
{
    *sampled = (cpr_sampled){.data = data, .rank = rank};
    return CPR_ALLOCATE(data->context, &sampled->arena,
                        carve(sampled, &sampled->arena, data->context));
}

/* z (rank x count) = the Khatri-Rao rows of the picked fibers, times their root weights. */
static void khatri_rao(const job *self, const workspace *space, size_t count, double *roots)
{
    const cpr_rows *rows = self->rows;
    const cpr_fibers *fibers = rows->fibers;
    double root_scale = sqrt(rows->scale);
    for (size_t j = 0; j < count; j++)
        roots[j] = root_scale * (fibers->root_weight ? fibers->root_weight[space->picks[j]] : 1);

    for (size_t r = 0; r < self->rank; r++)
        memcpy(space->z + r * count, roots, count * sizeof *roots);

    /* The rows come from a design matrix if there is one, and otherwise from the factors. */
    for (size_t r = 0; rows->design && r < self->rank; r++)
        cpr_kernels_get()->multiply_gathered(space->z + r * count, rows->design + r * rows->count,
                                             space->picks, count);

    for (int mode = 0; !rows->design && mode < fibers->order; mode++) {
        if (mode == fibers->mode)
            continue;
        for (size_t j = 0; j < count; j++)
            space->index[j] = fibers->index[mode][space->picks[j]];
        for (size_t r = 0; r < self->rank; r++)
            cpr_kernels_get()->multiply_gathered(
                space->z + r * count, rows->tables->factor[mode] + r * rows->tables->size[mode],
                space->index, count);
    }
}

/* The picked fibers' values in a slab, in working precision, and the distance between them. */
static const void *values_of(const job *self, const workspace *space, size_t count, size_t start,
                             size_t width, size_t *ld)
{
    const cpr_fibers *fibers = self->rows->fibers;
    const cpr_real_kernels *kernels = cpr_real(self->precision);
    size_t element_bytes = cpr_dtype_bytes(fibers->dtype);
    const void *first =
        cpr_at(fibers->values, space->picks[0] * self->length + start, element_bytes);

    /* Consecutive fibers in working precision are used in place, unless entries are missing. */
    bool is_run = !self->rows->pick_key && !fibers->by_pattern;
    *ld = self->length;
    if (is_run && fibers->dtype == cpr_precision_dtype(self->precision) &&
        self->n_sums == self->rank)
        return first;
    *ld = width;
    if (is_run && width == self->length) {
        kernels->convert(fibers->dtype, first, space->values, count * width);
        return space->values;
    }

    for (size_t j = 0; j < count; j++)
        kernels->convert(
            fibers->dtype,
            cpr_at(fibers->values, space->picks[j] * self->length + start, element_bytes),
            cpr_at(space->values, j * width, cpr_precision_bytes(self->precision)), width);
    return space->values;
}

static size_t pick_block(const cpr_rows *rows, size_t block, uint32_t *picks)
{
    size_t first = block * BLOCK, count = cpr_min(BLOCK, rows->count - first);
    for (size_t j = 0; j < count; j++)
        picks[j] = (uint32_t)cpr_rows_pick(rows, first + j);
    return count;
}

/* Fibers that miss the same entries add to the same Gram matrices, so the products of each run of
 * them are summed first. Leaves one row of `seen` for each run, and returns their number. */
static size_t sum_pairs_by_pattern(const job *self, const workspace *space, size_t count,
                                   size_t width, double *pairs)
{
    size_t rank = self->rank, row_bytes = width * cpr_precision_bytes(self->precision);

    size_t starts[BLOCK + 1] = {0}, n_runs = 1;
    for (size_t j = 1; self->rows->fibers->by_pattern && j < count; j++)
        if (memcmp(cpr_at(space->seen, j, row_bytes), cpr_at(space->seen, j - 1, row_bytes),
                   row_bytes) != 0)
            starts[n_runs++] = j;
    starts[n_runs] = count;

    if (!self->rows->fibers->by_pattern || LEAST_RUN * n_runs > count) {
        cpr_pair_products(rank, count, space->z, pairs);
        return count;
    }

    for (size_t run = 0; run < n_runs; run++) {
        cpr_gram(rank, starts[run + 1] - starts[run], space->z + starts[run], count, space->gram);
        double *pair = pairs + run;
        for (size_t r = 0; r < rank; r++)
            for (size_t s = 0; s <= r; s++, pair += n_runs)
                *pair = space->gram[r * rank + s];
        memmove(cpr_at(space->seen, run, row_bytes), cpr_at(space->seen, starts[run], row_bytes),
                row_bytes);
    }
    return n_runs;
}

/* Sets the workspace's sums to the products of one block, or adds those. `gram` may be NULL. */
static void multiply_block(const job *self, const workspace *space, size_t block, size_t start,
                           size_t width, double *gram, bool adds)
{
    const cpr_real_kernels *kernels = cpr_real(self->precision);
    size_t rank = self->rank, n_pairs = self->n_sums - rank;
    size_t count = pick_block(self->rows, block, space->picks), ld;
    double roots[BLOCK];
    khatri_rao(self, space, count, roots);
    const void *values = values_of(self, space, count, start, width, &ld);

    if (n_pairs) {
        double *pairs = space->z + rank * count;
        kernels->split_missing(space->values, space->values, space->seen, count * width);
        size_t n_runs = sum_pairs_by_pattern(self, space, count, width, pairs);
        kernels->convert(CPR_F64, pairs, space->narrow_z, n_pairs * n_runs);
        cpr_gemm_nn(self->precision, n_pairs, width, n_runs,
                    (cpr_strided){space->narrow_z, n_runs, 1}, space->seen, width,
                    cpr_at(space->sums, rank * width, cpr_precision_bytes(self->precision)), width,
                    adds);
    } else if (gram) {
        cpr_gram(rank, count, space->z, count, space->gram);
        cpr_real(CPR_DOUBLE)->add_to_double(space->gram, gram, rank * rank);
    }

    /* z has one root of each weight already. The values have none, so z takes the second too. */
    for (size_t r = 0; r < rank; r++)
        for (size_t j = 0; j < count; j++)
            space->z[r * count + j] *= roots[j];
    kernels->convert(CPR_F64, space->z, space->narrow_z, rank * count);
    cpr_gemm_nn(self->precision, rank, width, count, (cpr_strided){space->narrow_z, count, 1},
                values, ld, space->sums, width, adds);
}

static size_t part_size(const job *self)
{
    return self->rank * self->rank + self->n_sums * self->length;
}

/* A task is one slab of one part. Only the first slab forms the part's Gram matrix. */
static void add_part(const job *self, size_t task, size_t slot, bool is_caller)
{
    const cpr_sampled *sampled = self->sampled;
    cpr_context *context = sampled->data->context;
    size_t rank = self->rank, part = task / self->n_slabs, start = task % self->n_slabs * SLAB;
    size_t width = cpr_min(SLAB, self->length - start);
    double *gram = part ? sampled->parts + (part - 1) * part_size(self) : self->gram;
    double *sums = (part ? gram + rank * rank : self->sums) + start;

    workspace space;
    carve_workspace(&space,
                    &(cpr_arena){.base = cpr_at(sampled->scratch, slot, sampled->scratch_bytes)},
                    sampled);

    /* Part 0 adds to the running totals; the others start from zero. */
    if (part && start == 0)
        memset(gram, 0, rank * rank * sizeof *gram);
    for (size_t r = 0; part && r < self->n_sums; r++)
        memset(sums + r * self->length, 0, width * sizeof *sums);

    size_t first = part * self->n_blocks / self->n_parts,
           end = (part + 1) * self->n_blocks / self->n_parts;
    for (size_t block = first; block < end; block++) {
        if (is_caller && self->is_long)
            cpr_report_busy(context);
        if (context->is_abandoning)
            return;

        size_t in_flush = (block - first) % BLOCKS_A_FLUSH;
        multiply_block(self, &space, block, start, width, start == 0 ? gram : NULL, in_flush > 0);
        for (size_t r = 0; (in_flush + 1 == BLOCKS_A_FLUSH || block + 1 == end) && r < self->n_sums;
             r++)
            cpr_real(self->precision)
                ->add_to_double(cpr_at(space.sums, r * width, cpr_precision_bytes(self->precision)),
                                sums + r * self->length, width);
    }
}

static void add_parts(void *user, size_t slot, int member)
{
    job *self = user;
    for (size_t task; (task = self->next_task++) < self->n_parts * self->n_slabs;)
        add_part(self, task, slot, member == 0);
}

static void add_rows(job *self)
{
    const cpr_real_kernels *kernels = cpr_real(CPR_DOUBLE);
    size_t rank = self->rank, size = part_size(self);
    size_t work = cpr_times(self->rows->count, size + 64 * self->n_sums);

    self->n_blocks = cpr_ceil_div(self->rows->count, BLOCK);
    self->is_long = work > 100 * PART_WORK;
    self->n_slabs = cpr_ceil_div(self->length, SLAB);

    size_t most =
        cpr_min(cpr_min(self->n_blocks, PART_LIMIT), 1 + part_doubles(rank, self->n_sums) / size);
    self->n_parts = cpr_clamp(work / PART_WORK, 1, most);
    /* Each part costs a pass over its sums, so a part should hold a few blocks. */
    self->n_parts = cpr_min(self->n_parts, cpr_max(self->n_blocks / 4, 2));
    self->n_parts -= self->n_parts > 1 && self->n_parts % 2;

    self->next_task = 0;
    cpr_team_run(self->sampled->data->team,
                 cpr_min(self->sampled->n_members, self->n_parts * self->n_slabs), add_parts, self);

    /* In a fixed order, whichever threads formed them. */
    for (size_t part = 1; part < self->n_parts; part++) {
        const double *gram = self->sampled->parts + (part - 1) * size;
        kernels->add_to_double(gram, self->gram, rank * rank);
        kernels->add_to_double(gram + rank * rank, self->sums, self->n_sums * self->length);
    }
}

/* Puts the model's values in place of the held-out ones. Returns what that adds to the sum of
 * squares. */
static double hold_out(const job *self, const cpr_factors *model)
{
    const cpr_rows *rows = self->rows;
    const cpr_fibers *fibers = rows->fibers;
    double terms[CPR_MAX_RANK], added = 0;
    for (const cpr_hit *hit = rows->held->hits; hit < rows->held->hits + rows->held->count; hit++) {
        double value, modelled = 0;
        cpr_real(CPR_DOUBLE)
            ->convert(fibers->dtype,
                      cpr_at(fibers->values, hit->fiber * self->length + hit->position,
                             cpr_dtype_bytes(fibers->dtype)),
                      &value, 1);

        if (isnan(value))
            continue;
        double weight =
            rows->scale * (fibers->root_weight ? pow(fibers->root_weight[hit->fiber], 2) : 1);

        for (size_t r = 0; r < self->rank; r++) {
            terms[r] = cpr_fiber_term(fibers, hit->fiber, model, r);
            modelled += terms[r] * model->weights[r] *
                        model->factor[fibers->mode][r * self->length + hit->position];
        }

        for (size_t r = 0; r < self->rank; r++)
            self->sums[r * self->length + hit->position] += weight * terms[r] * (modelled - value);
        added += weight * (modelled * modelled - value * value);
    }
    return added;
}

void cpr_sampled_form(cpr_sampled *sampled, const cpr_factors *model, const cpr_rows *sets,
                      int n_sets, cpr_normal_equations *equations)
{
    size_t rank = model->rank, length = model->size[sets[0].fibers->mode];
    size_t n_sums = cpr_equation_rows(rank, sampled->data->totals.n_missing);
    job self = {.sampled = sampled,
                .precision = equations->precision,
                .rank = rank,
                .n_sums = n_sums,
                .length = length,
                .gram = memset(equations->gram, 0, rank * rank * sizeof(double)),
                .sums = memset(equations->mttkrp, 0, n_sums * length * sizeof(double))};

    for (self.rows = sets; self.rows < sets + n_sets; self.rows++) {
        if (self.rows->count > 0)
            add_rows(&self);
        if (self.rows->held)
            equations->squared_norm += hold_out(&self, model);
    }

    equations->pairs = n_sums > rank ? self.sums + rank * length : NULL;
}
