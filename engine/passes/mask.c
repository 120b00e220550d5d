#include "engine/passes/mask.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "kernels/copy.h"
#include "kernels/kernels.h"
#include "kernels/random.h"

/* Pairs of components that are worked on together, across the vector lanes: enough to fill several
 * vectors, while a row of them is still only a few cache lines. */
enum { TASK_PAIRS = 64 };

/* ---- Scratch ---- */

typedef struct {
    double *products[CPR_ORDER_LIMIT]; /* by axis: its size x TASK_PAIRS */
    double *summed, *shared;           /* for each pattern of the other side, and of the own */
    double *result;
} workspace;

typedef struct {
    uint64_t hash;
    uint32_t index;
} keyed_line;

static void carve_workspace(workspace *space, cpr_arena *arena, const cpr_mask *mask)
{
    const cpr_layout *layout = &mask->layout;
    size_t longest = 0, most = cpr_max(mask->sides[0].count, mask->sides[1].count);
    for (int axis = 0; axis < layout->order; axis++) {
        space->products[axis] = cpr_carve(arena, layout->size[axis] * TASK_PAIRS, sizeof(double));
        longest = cpr_max(longest, layout->size[axis]);
    }

    space->summed = cpr_carve(arena, most * TASK_PAIRS, sizeof(double));
    space->shared = cpr_carve(arena, most * TASK_PAIRS, sizeof(double));
    space->result = cpr_carve(arena, longest * TASK_PAIRS, sizeof(double));
}

static workspace workspace_of(const cpr_mask *mask, size_t slot)
{
    workspace space;
    carve_workspace(&space, &(cpr_arena){.base = cpr_at(mask->scratch, slot, mask->scratch_bytes)},
                    mask);
    return space;
}

void cpr_mask_carve(cpr_mask *mask, cpr_arena *arena, const cpr_layout *layout,
                    const cpr_context *context)
{
    int split = cpr_dense_split(layout);
    *mask =
        (cpr_mask){.layout = *layout,
                   .sides = {{.first = 0, .end = split}, {.first = split, .end = layout->order}}};
    for (cpr_mask_side *side = mask->sides; side < mask->sides + 2; side++) {
        side->count = cpr_product(layout->size, side->first, side->end);
        side->pattern = cpr_carve(arena, side->count, sizeof *side->pattern);
    }

    mask->observed = cpr_carve(arena, cpr_layout_entries(layout), sizeof(double));

    /* Measure one thread's workspace, to see how many threads the budget allows. */
    mask->scratch_bytes = CPR_BYTES_OF(one, carve_workspace(&(workspace){0}, one, mask));
    mask->n_members = cpr_threads_with(context, mask->scratch_bytes);
    mask->scratch = cpr_carve(arena, mask->n_members, mask->scratch_bytes);
}

/* ---- Patterns ---- */

static bool is_observed(const cpr_dense *tensor, size_t at)
{
    return tensor->layout.dtype == CPR_F32 ? !isnan(((const float *)tensor->values)[at])
                                           : !isnan(((const double *)tensor->values)[at]);
}

static int compare_lines(const void *a, const void *b)
{
    const keyed_line *x = a, *y = b;
    return x->hash != y->hash ? (x->hash > y->hash) - (x->hash < y->hash)
                              : (x->index > y->index) - (x->index < y->index);
}

/* Leaves one line of each pattern at the start of `lines`. */
static void number_patterns(cpr_mask_side *side, keyed_line *lines)
{
    qsort(lines, side->count, sizeof *lines, compare_lines);

    side->n_patterns = 0;
    for (size_t i = 0; i < side->count; i++) {
        if (i == 0 || lines[i].hash != lines[side->n_patterns - 1].hash)
            lines[side->n_patterns++] = lines[i];
        side->pattern[lines[i].index] = (uint32_t)(side->n_patterns - 1);
    }
}

void cpr_mask_take(cpr_mask *mask, cpr_team *team, const cpr_dense *tensor)
{
    /* The workspace is idle, so it lends its room to the lines: the matrix's rows and columns. */
    workspace space = workspace_of(mask, 0);
    keyed_line *rows = (keyed_line *)space.summed, *columns = (keyed_line *)space.shared;
    size_t n_rows = mask->sides[0].count, n_columns = mask->sides[1].count;
    mask->team = team;

    /* A line's hash is a sum of 64 random bits for each entry that it has. Equal hashes
     * are taken for equal patterns. */
    for (size_t j = 0; j < n_columns; j++)
        columns[j] = (keyed_line){.index = (uint32_t)j};
    for (size_t i = 0; i < n_rows; i++) {
        uint64_t bits = cpr_random(0, i), hash = 0;
        for (size_t j = 0; j < n_columns; j++)
            if (is_observed(tensor, i * n_columns + j)) {
                columns[j].hash += bits;
                hash += cpr_random(0, j);
            }
        rows[i] = (keyed_line){hash, (uint32_t)i};
    }

    number_patterns(&mask->sides[0], rows);
    number_patterns(&mask->sides[1], columns);

    /* One line stands for all of its pattern. */
    double *observed = mask->observed;
    for (size_t i = 0; i < mask->sides[0].n_patterns; i++)
        for (size_t j = 0; j < mask->sides[1].n_patterns; j++)
            *observed++ = is_observed(tensor, rows[i].index * n_columns + columns[j].index);
}

/* ---- Gram matrices ---- */

typedef struct {
    const cpr_mask *mask;
    const cpr_factors *model;
    int axis;
    size_t n_pairs;
    double *pairs;
    atomic_size_t next_pair;
} gram_job;

/* Sets the products A[:, r] * A[:, s] of the other modes' factors, for `width` pairs from
 * `first`. */
static void multiply_pairs(const gram_job *job, const workspace *space, size_t first, size_t width)
{
    const cpr_layout *layout = &job->mask->layout;

    /* Pair (r, s), with s <= r, has the number r (r + 1) / 2 + s. */
    size_t r = 0, s = first;
    while (s > r)
        s -= ++r;

    for (size_t p = 0; p < width; p++) {
        for (int axis = 0; axis < layout->order; axis++) {
            size_t size = layout->size[axis];
            const double *factor = job->model->factor[layout->mode[axis]];
            for (size_t i = 0; axis != job->axis && i < size; i++)
                space->products[axis][i * width + p] = factor[r * size + i] * factor[s * size + i];
        }

        s = s == r ? 0 : s + 1;
        r += s == 0;
    }
}

/* The product over a side's axes but its last and the mode's own, at one of its lines' starts. */
static void multiply_outer(const gram_job *job, const workspace *space, const cpr_mask_side *side,
                           const size_t *index, size_t width, double *product)
{
    for (size_t p = 0; p < width; p++)
        product[p] = 1;
    for (int axis = side->first; axis < side->end - 1; axis++)
        for (size_t p = 0; axis != job->axis && p < width; p++)
            product[p] *= space->products[axis][index[axis - side->first] * width + p];
}

/* The MTTKRP of the mask for `width` pairs. The *own* side is the one that has the mode. */
static void compute_pairs(const gram_job *job, const workspace *space, size_t first, size_t width)
{
    const cpr_mask *mask = job->mask;
    const cpr_kernels *kernels = cpr_kernels_get();
    const size_t *size = mask->layout.size;
    bool is_column = job->axis >= mask->sides[1].first;
    const cpr_mask_side *own = &mask->sides[is_column], *other = &mask->sides[!is_column];
    double outer[TASK_PAIRS], inner[TASK_PAIRS];

    multiply_pairs(job, space, first, width);

    /* Sum the other side's Khatri-Rao rows by pattern. */
    size_t index[CPR_ORDER_LIMIT] = {0}, run = size[other->end - 1];
    memset(space->summed, 0, other->n_patterns * width * sizeof(double));
    for (size_t at = 0; at < other->count; at += run) {
        multiply_outer(job, space, other, index, width, outer);
        kernels->add_row_products(run, width,
                                  (cpr_row_list){space->summed, width, other->pattern + at},
                                  (cpr_row_list){space->products[other->end - 1], width, NULL},
                                  (cpr_row_list){outer, 0, NULL});
        cpr_next_index(other->end - 1 - other->first, size + other->first, index);
    }

    /* Multiply by the mask, with each distinct row and column taken once. */
    size_t n_columns = mask->sides[1].n_patterns;
    cpr_strided observed = {mask->observed, is_column ? 1 : n_columns, is_column ? n_columns : 1};
    kernels->real[CPR_DOUBLE].gemm_nn(own->n_patterns, width, other->n_patterns, observed,
                                      space->summed, width, space->shared, width, false);

    /* Contract the own side's other axes. */
    run = size[own->end - 1];
    memset(index, 0, sizeof index);
    memset(space->result, 0, size[job->axis] * width * sizeof(double));
    for (size_t at = 0; at < own->count; at += run) {
        cpr_row_list shared = {space->shared, width, own->pattern + at};
        multiply_outer(job, space, own, index, width, outer);
        if (job->axis == own->end - 1) {
            kernels->add_row_products(run, width, (cpr_row_list){space->result, width, NULL},
                                      shared, (cpr_row_list){outer, 0, NULL});
        } else {
            memset(inner, 0, sizeof inner);
            kernels->add_row_products(run, width, (cpr_row_list){inner, 0, NULL}, shared,
                                      (cpr_row_list){space->products[own->end - 1], width, NULL});
            for (size_t p = 0; p < width; p++)
                space->result[index[job->axis - own->first] * width + p] += inner[p] * outer[p];
        }
        cpr_next_index(own->end - 1 - own->first, size + own->first, index);
    }

    kernels->transpose(sizeof(double), space->result, width, job->pairs + first * size[job->axis],
                       size[job->axis], size[job->axis], width);
}

/* One task for each workspace, which claims pairs until none are left. */
static void claim_pairs(void *user, size_t slot, int member)
{
    (void)member;
    gram_job *job = user;
    workspace space = workspace_of(job->mask, slot);

    for (size_t first; (first = atomic_fetch_add(&job->next_pair, TASK_PAIRS)) < job->n_pairs;)
        compute_pairs(job, &space, first, cpr_min(TASK_PAIRS, job->n_pairs - first));
}

void cpr_mask_grams(const cpr_mask *mask, const cpr_factors *model, int mode, double *pairs)
{
    gram_job job = {
        mask,  model, cpr_layout_axis(&mask->layout, mode), model->rank * (model->rank + 1) / 2,
        pairs, 0};
    cpr_team_run(mask->team, cpr_min(mask->n_members, cpr_ceil_div(job.n_pairs, TASK_PAIRS)),
                 claim_pairs, &job);
}

double cpr_mask_work(const cpr_mask *mask)
{
    enum { LINE_COST = 4 }; /* a line's products are bound by loads and stores */
    const cpr_mask_side *sides = mask->sides;
    return (double)(sides[0].n_patterns * sides[1].n_patterns +
                    LINE_COST * (sides[0].count + sides[1].count));
}
