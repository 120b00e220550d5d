#include "engine/methods/start.h"

#include <string.h>

#include "engine/model.h"
#include "engine/sampling/subspace.h"
#include "kernels/random.h"

/* Beyond this length, a few rounds of subspace iteration cost less than the Gram matrix does. */
enum { GRAM_LIMIT = 1024, ROUNDS = 4 };
static const size_t LEAST_LOT_BYTES = 2 * CPR_MIB, AMPLE_LOT_BYTES = 512 * CPR_MIB;

typedef struct {
    cpr_subspace subspace;
    cpr_fibers lot;
    cpr_gather gather;
} hosvd;

static bool wants_hosvd(const cpr_run *run)
{
    return run->options.start == CPR_START_HOSVD && !run->options.start_model;
}

static void carve(hosvd *self, cpr_arena *arena, const cpr_run *run, int mode, size_t lot_bytes)
{
    const cpr_source *source = run->source;
    size_t fibers = lot_bytes / cpr_fiber_bytes(&source->layout, mode);
    fibers = cpr_max(fibers / CPR_SUBSPACE_BLOCK, 1) * CPR_SUBSPACE_BLOCK;
    cpr_subspace_carve(&self->subspace, arena, run->shape[mode], run->max_rank, GRAM_LIMIT);
    cpr_fibers_carve(&self->lot, arena, &source->layout, &source->grid, mode,
                     cpr_min(fibers, cpr_fiber_total(&source->layout, mode)));
}

size_t cpr_start_bytes(cpr_run *run)
{
    size_t most = 0;
    for (int mode = 1; wants_hosvd(run) && mode < run->order; mode++) {
        cpr_arena arena = {0};
        hosvd self;
        carve(&self, &arena, run, mode, LEAST_LOT_BYTES);
        most = cpr_max(most, arena.bytes + cpr_run_gather_bytes(run));
    }
    return most;
}

/* Fibers in storage order, so that a lot touches few boxes. */
static void place_lot(cpr_fibers *lot, const cpr_layout *layout, size_t from)
{
    for (size_t j = 0; j < lot->count; j++) {
        size_t number = from + j;
        for (int axis = layout->order - 1; axis >= 0; axis--)
            if (layout->mode[axis] != lot->mode) {
                lot->index[layout->mode[axis]][j] = (uint32_t)(number % layout->size[axis]);
                number /= layout->size[axis];
            }
    }
}

static bool run_round(cpr_run *run, hosvd *self, size_t lot_count)
{
    const cpr_layout *layout = &run->source->layout;
    size_t total = cpr_fiber_total(layout, self->lot.mode), each = cpr_layout_bytes(layout) / total;
    for (size_t from = 0; from < total; from += lot_count) {
        self->lot.count = cpr_min(lot_count, total - from);
        place_lot(&self->lot, layout, from);
        cpr_gather_init(&self->gather, layout, &run->source->grid);
        cpr_gather_add(&self->gather, &self->lot);
        cpr_step step = {"finding the HOSVD start", "bytes", from * each, total * each, NAN};
        cpr_pass pass = {.phase = step.phase, .consumers = {&self->gather.consumer}};
        if (!cpr_run_pass(run, &pass))
            return false;
        for (size_t done = 0; done < self->lot.count; done += CPR_SUBSPACE_BLOCK) {
            cpr_fibers block = self->lot;
            block.values = cpr_at(block.values, done, each);
            cpr_subspace_add(&self->subspace, run->team, &block,
                             cpr_min(CPR_SUBSPACE_BLOCK, block.count - done),
                             1 / sqrt(run->totals.energy));
            step.done = (from + done) * each;
            if (!cpr_report_step(run->context, step))
                return false;
        }
    }
    return true;
}

static bool start_mode(cpr_run *run, int mode)
{
    size_t spare_bytes = cpr_less(cpr_memory_left(run->context), cpr_start_bytes(run));
    size_t lot_bytes = cpr_min(LEAST_LOT_BYTES + spare_bytes, AMPLE_LOT_BYTES);
    hosvd self;
    cpr_arena arena = {0};
    carve(&self, &arena, run, mode, lot_bytes);
    if (!cpr_arena_open(run->context, &arena))
        return false;
    carve(&self, &arena, run, mode, lot_bytes);
    bool ok = true;
    size_t lot_count = self.lot.count;
    for (int round = 0; ok && round < (cpr_subspace_is_exact(&self.subspace) ? 1 : ROUNDS);
         round++) {
        cpr_subspace_begin_round(&self.subspace, round,
                                 cpr_key(run->options.seed, CPR_DRAW_SUBSPACE, 0, mode));
        ok = run_round(run, &self, lot_count);
    }
    size_t size = run->shape[mode];
    memset(run->solved, 0, self.subspace.count * size * sizeof(double));
    if (ok)
        cpr_subspace_finish(&self.subspace, run->solved);
    /* Components beyond the mode's size stay random. */
    for (size_t t = 0; ok && t < run->n_trials; t++) {
        cpr_factors *model = &run->trials[t].model;
        memcpy(model->factor[mode], run->solved,
               cpr_min(model->rank, size) * size * sizeof(double));
    }
    cpr_free(arena.base);
    return ok;
}

static bool start_from_hosvd(cpr_run *run)
{
    cpr_pass pass = {.phase = "checking the values", .precision = run->precision};
    cpr_run_add_survey(run, &pass);
    bool ok = !pass.consumers[0] || cpr_run_pass(run, &pass);
    /* Mode 0 is solved first, so it needs no start. */
    for (int mode = 1; ok && mode < run->order; mode++) {
        cpr_sweep_trim(run->sweep);
        ok = start_mode(run, mode);
    }
    cpr_sweep_trim(run->sweep);
    return ok;
}

bool cpr_start_all(cpr_run *run)
{
    for (size_t t = 0; t < run->n_trials; t++) {
        cpr_trial *trial = &run->trials[t];
        if (run->options.start_model)
            cpr_factors_copy(&trial->model, &run->options.start_model->factors);
        else
            cpr_factors_randomize(&trial->model, trial->seed, 0);
        if (run->basis.mixing.kind && !cpr_run_is_complex(run))
            cpr_basis_mix_model(&run->basis, false, &trial->model);
    }
    return !wants_hosvd(run) || start_from_hosvd(run);
}
