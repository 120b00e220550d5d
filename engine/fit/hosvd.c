/* A short mode's vectors are those of its Gram matrix, which takes one round over its fibers. A
 * long mode's come from several rounds of subspace iteration.
 *
 * The tensor is read in windows of whole fibers, and a pass serves every mode whose fibers its
 * windows hold in order. Each mode keeps its own place and sums its fibers in that order, so the
 * bits do not depend on the windows, and a run may resume within another budget. */
#include "engine/fit/hosvd.h"

#include <string.h>

#include "engine/sampling/gram_sums.h"
#include "engine/sampling/subspace.h"
#include "kernels/random.h"

/* Beyond this length, a few rounds of subspace iteration cost less than the Gram matrix does. */
enum { GRAM_LIMIT = 1024, ROUNDS = 4 };
/* The modes advance together by this much, so that the later ones find it in the last cache. */
static const size_t STEP_ENTRIES = (size_t)1 << 20;
static const size_t LEAST_WINDOW_BYTES = 2 * CPR_MIB;
/* In one task of copying a long mode's fibers. */
enum { TASK_FIBERS = 32 };
static const char PHASE[] = "finding the HOSVD start";

typedef struct {
    uint64_t round; /* ROUNDS once the mode needs no more */
    uint64_t n_fibers;
} place;

typedef struct {
    int mode;
    size_t size, n_vectors;
    double *vectors;
    bool is_long;
    cpr_gram_sum gram;
    cpr_subspace subspace;
    cpr_fibers lot; /* a long mode's fibers after its place, until they make a block */
} unfolding;

typedef struct {
    cpr_run *run;
    const cpr_layout *layout;
    unfolding of[CPR_ORDER_LIMIT]; /* these two are by axis */
    place at[CPR_ORDER_LIMIT];
    cpr_gram_adder adder;
    cpr_window window;
} hosvd;

/* ---- Memory ---- */

/* `context` is NULL in a plan. */
static void carve(hosvd *self, cpr_arena *arena, cpr_run *run, const cpr_context *context)
{
    const cpr_layout *layout = &run->data.source->layout;
    *self = (hosvd){.run = run, .layout = layout};
    size_t longest_gram = 0;

    for (int axis = 0; axis < layout->order; axis++) {
        unfolding *each = &self->of[axis];
        size_t size = layout->size[axis], count = cpr_min(run->workspace.rank, size);
        if (layout->mode[axis] == 0) {
            self->at[axis].round = ROUNDS;
            continue;
        }

        *each = (unfolding){.mode = layout->mode[axis],
                            .size = size,
                            .n_vectors = count,
                            .vectors = cpr_carve(arena, count * size, sizeof(double)),
                            .is_long = size > GRAM_LIMIT};
        if (each->is_long) {
            cpr_subspace_carve(&each->subspace, arena, size, count, GRAM_LIMIT);
            each->lot = (cpr_fibers){.dtype = layout->dtype, .length = size};
            each->lot.values =
                cpr_carve(arena, cpr_subspace_block(size) * size, cpr_dtype_bytes(layout->dtype));
        } else {
            cpr_gram_sum_carve(&each->gram, arena, layout, axis, count);
            longest_gram = cpr_max(longest_gram, size);
        }
    }
    cpr_gram_adder_carve(&self->adder, arena, context, layout->dtype, longest_gram,
                         run->data.totals.n_missing > 0);
}

static size_t least_window_bytes(const cpr_data *data)
{
    const cpr_layout *layout = &data->source->layout;
    size_t bytes = cpr_min(LEAST_WINDOW_BYTES, cpr_layout_bytes(layout));
    for (int mode = 1; mode < data->order; mode++)
        bytes = cpr_max(bytes, data->shape[mode] * cpr_dtype_bytes(layout->dtype));
    return bytes;
}

size_t cpr_hosvd_bytes(cpr_run *run)
{
    return CPR_BYTES_OF(arena, carve(&(hosvd){0}, arena, run, NULL)) +
           least_window_bytes(&run->data) + cpr_data_gather_bytes(&run->data);
}

/* ---- Adding fibers ---- */

typedef struct {
    const hosvd *self;
    int axis;
    size_t count;
} lot_job;

static void copy_to_lot(void *user, size_t task, int member)
{
    (void)member;
    const lot_job *job = user;
    const cpr_fibers *lot = &job->self->of[job->axis].lot;
    size_t done = task * TASK_FIBERS, row = lot->count + done;
    cpr_window_copy_fibers(&job->self->window, job->axis, job->self->at[job->axis].n_fibers + row,
                           cpr_min(TASK_FIBERS, job->count - done),
                           cpr_at(lot->values, row * lot->length, cpr_dtype_bytes(lot->dtype)),
                           lot->length);
}

/* Takes a long mode's fibers up to `end`. Its place advances by whole blocks. */
static void add_to_subspace(hosvd *self, int axis, size_t end)
{
    const cpr_data *data = &self->run->data;
    unfolding *each = &self->of[axis];
    place *at = &self->at[axis];
    cpr_fibers *lot = &each->lot;

    while (at->n_fibers + lot->count < end) {
        size_t block =
            cpr_min(cpr_subspace_block(each->size), data->entries / each->size - at->n_fibers);
        lot_job job = {self, axis, cpr_min(block, end - at->n_fibers) - lot->count};
        cpr_team_run(data->team, cpr_ceil_div(job.count, TASK_FIBERS), copy_to_lot, &job);
        lot->count += job.count;
        if (lot->count < block)
            return;

        cpr_subspace_add(&each->subspace, data->team, lot, block,
                         1 / sqrt(data->totals.squared_norm));
        at->n_fibers += block;
        lot->count = 0;
    }
}

/* Takes each of those axes' fibers up to about `goal` entries of the tensor, and no further than
 * `limit`. The last axis goes first, since its fibers stream best from memory. */
static void advance(hosvd *self, unsigned axes, size_t goal, size_t limit)
{
    for (int axis = self->layout->order - 1; axis >= 0; axis--) {
        if (!(axes >> axis & 1))
            continue;
        unfolding *each = &self->of[axis];
        place *at = &self->at[axis];
        size_t period = each->is_long ? 1 : cpr_gram_sum_period(&each->gram);
        size_t end = cpr_min(cpr_round_up(goal / each->size, period), limit / each->size);

        if (each->is_long) {
            add_to_subspace(self, axis, end);
        } else if (at->n_fibers < end) {
            cpr_gram_adder_list(&self->adder, &each->gram, at->n_fibers, end);
            at->n_fibers = end;
        }
    }
    cpr_gram_adder_run(&self->adder, self->run->data.team, &self->window);
}

/* The entries in the fibers that all those axes have taken. */
static size_t entries_taken(const hosvd *self, unsigned axes)
{
    size_t least = self->run->data.entries;
    for (int axis = 0; axis < self->layout->order; axis++)
        if (axes >> axis & 1)
            least = cpr_min(least, (self->at[axis].n_fibers + self->of[axis].lot.count) *
                                       self->of[axis].size);
    return least;
}

/* The window's fibers follow those of `before` entries. A resumed run skips what it has taken. */
static bool add_window(hosvd *self, unsigned axes, size_t before)
{
    cpr_run *run = self->run;
    size_t limit = before + self->window.box.entries, goal = entries_taken(self, axes);
    size_t entry_bytes = cpr_dtype_bytes(self->layout->dtype);
    size_t all_bytes = cpr_layout_bytes(self->layout);
    if (goal >= limit)
        return true;

    cpr_pass pass = {.phase = self->window.values ? PHASE : "reading the tensor",
                     .phase_done = before * entry_bytes,
                     .phase_total = all_bytes};
    bool ok = cpr_window_read(&self->window, pass);
    while (ok && goal < limit) {
        goal = cpr_min(goal + STEP_ENTRIES, limit);
        advance(self, axes, goal, limit);
        size_t done = self->window.values ? limit : goal; /* reading has reported the limit */
        ok = cpr_report_step(run->context,
                             (cpr_step){PHASE, "bytes", done * entry_bytes, all_bytes, NAN});
    }
    return ok;
}

/* ---- Passes ---- */

static void begin_round(hosvd *self, int axis, int round)
{
    unfolding *each = &self->of[axis];
    cpr_subspace_begin_round(&each->subspace, round,
                             cpr_key(self->run->options.seed, CPR_DRAW_SUBSPACE, 0, each->mode));
}

static void end_round(hosvd *self, int axis)
{
    const unfolding *each = &self->of[axis];
    bool iterates = each->is_long && !cpr_subspace_is_exact(&each->subspace);
    place *at = &self->at[axis];
    *at = (place){.round = iterates ? at->round + 1 : ROUNDS};
    if (at->round < ROUNDS)
        begin_round(self, axis, (int)at->round);
}

/* The axes that a pass for `leader` serves: the later ones too, if its windows are whole in them.
 */
static unsigned axes_served(const hosvd *self, int leader, const cpr_grid *windows)
{
    unsigned axes = 0;
    for (int axis = leader; axis < windows->order; axis++) {
        if (windows->count[axis] > 1)
            return 1U << leader;
        axes |= (unsigned)(self->at[axis].round == self->at[leader].round) << axis;
    }
    return axes;
}

static bool run_pass(hosvd *self, int leader)
{
    cpr_data *data = &self->run->data;
    const cpr_layout *layout = self->layout;
    bool is_held = cpr_sweep_has_cache(data->sweep);

    cpr_grid windows;
    cpr_sweep_trim(data->sweep);
    self->window = (cpr_window){.source = data->source, .sweep = data->sweep};
    if (is_held) {
        cpr_grid_init(&windows, layout, layout->size);
    } else {
        size_t least = least_window_bytes(data);
        size_t spare =
            cpr_less(cpr_memory_left(data->context), least + cpr_data_gather_bytes(data));
        windows = cpr_plan_windows(data->source, leader, least + cpr_room_for_samples(spare));
        self->window.values =
            cpr_alloc(data->context, windows.box_entries, cpr_dtype_bytes(layout->dtype));
    }

    unsigned axes = axes_served(self, leader, &windows);
    bool ok = is_held || self->window.values;
    for (size_t id = 0, before = 0; ok && id < windows.n_boxes; id++) {
        self->window.box = cpr_grid_box(&windows, id);
        ok = add_window(self, axes, before);
        before += self->window.box.entries;
    }
    cpr_free(self->window.values);

    for (int axis = 0; ok && axis < layout->order; axis++)
        if (axes >> axis & 1)
            end_round(self, axis);
    return ok;
}

/* Values that cannot be fitted are refused first, and a long mode's are scaled by the norm. */
static bool check_values(cpr_run *run)
{
    cpr_pass pass = {.phase = "checking the values", .precision = run->data.precision};
    size_t mark = cpr_checkpoint_mark(run->context);
    bool ok = cpr_data_add_survey(&run->data, &pass, cpr_checkpoint_register) &&
              cpr_register_position(cpr_checkpoint_register, run->context, &pass) &&
              cpr_data_pass(&run->data, &pass);
    cpr_checkpoint_release(run->context, mark);
    return ok;
}

static bool register_unfolding(hosvd *self, int axis)
{
    cpr_context *context = self->run->context;
    unfolding *each = &self->of[axis];
    if (self->at[axis].n_fibers > self->run->data.entries / each->size)
        return cpr_fail_checkpoint(context, "unfoldings");
    if (!each->is_long)
        return cpr_checkpoint_register(context, cpr_section_name("gram", each->mode).text,
                                       each->gram.shares, cpr_gram_sum_bytes(&each->gram));

    cpr_subspace *subspace = &each->subspace;
    size_t bytes = subspace->width * subspace->length * sizeof(double);
    begin_round(self, axis, 0);
    return cpr_checkpoint_register(context, cpr_section_name("image", each->mode).text,
                                   subspace->image, bytes) &&
           cpr_checkpoint_register(context, cpr_section_name("basis", each->mode).text,
                                   subspace->basis, cpr_subspace_is_exact(subspace) ? 0 : bytes);
}

static bool register_state(hosvd *self)
{
    cpr_context *context = self->run->context;
    bool ok = cpr_checkpoint_register(context, "unfoldings", self->at, sizeof self->at);
    for (int axis = 0; ok && axis < self->layout->order; axis++)
        ok = self->layout->mode[axis] != 0
                 ? register_unfolding(self, axis)
                 : self->at[axis].round == ROUNDS || cpr_fail_checkpoint(context, "unfoldings");
    return ok;
}

/* ---- The vectors ---- */

/* Components beyond the mode's size stay random, as all do if LAPACK fails. */
static void find_vectors(void *user, size_t axis, int member)
{
    (void)member;
    hosvd *self = user;
    unfolding *each = &self->of[axis];
    if (each->mode == 0 || !(each->is_long ? cpr_subspace_finish(&each->subspace, each->vectors)
                                           : cpr_gram_sum_finish(&each->gram, each->vectors)))
        each->n_vectors = 0;
}

static void give_vectors(cpr_run *run, const unfolding *each)
{
    cpr_constraints own = {0};
    own.of[each->mode] = run->constraints.of[each->mode] & CPR_NONNEGATIVE;
    for (size_t t = 0; t < run->candidates.count; t += run->n_starts) {
        cpr_factors *model = &run->candidates.at[t].model;
        memcpy(model->factor[each->mode], each->vectors,
               cpr_min(model->rank, each->n_vectors) * each->size * sizeof(double));
        cpr_constrain_start(&own, model, false);
    }
}

bool cpr_hosvd_start(cpr_run *run)
{
    hosvd self;
    cpr_arena arena = {0};
    if (cpr_has_peers(run->context))
        cpr_note(run->context, "every process reads the whole tensor for --init hosvd; the default "
                               "method finds such a start in shared passes");
    cpr_sweep_trim(run->data.sweep);
    if (!CPR_ALLOCATE(run->context, &arena, carve(&self, &arena, run, run->context)))
        return false;

    size_t mark = cpr_checkpoint_mark(run->context);
    bool ok = register_state(&self) && (run->data.totals.squared_norm > 0 || check_values(run));
    for (uint64_t round = 0; round < ROUNDS; round++)
        for (int axis = 0; ok && axis < run->data.order; axis++)
            ok = self.at[axis].round != round || run_pass(&self, axis);
    cpr_checkpoint_release(run->context, mark);

    if (ok)
        cpr_team_run(run->data.team, (size_t)run->data.order, find_vectors, &self);
    for (int axis = 0; ok && axis < run->data.order; axis++)
        if (self.of[axis].n_vectors > 0)
            give_vectors(run, &self.of[axis]);

    cpr_free(arena.base);
    cpr_sweep_trim(run->data.sweep);
    return ok;
}
