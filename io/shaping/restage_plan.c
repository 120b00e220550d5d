#include "io/shaping/restage.h"

#include <string.h>

#include "io/sys/memory.h"

static const size_t LEAST_REGION_BYTES = 4 * CPR_MIB;
/* Regions grow past this only to make the pieces between stages larger. */
static const size_t AMPLE_REGION_BYTES = 32 * CPR_MIB;
static const size_t AMPLE_PIECE_BYTES = 2 * CPR_MIB;
/* Shorter reads and writes cost more than another stage does. */
static const size_t LEAST_PIECE_BYTES = 16 * CPR_KIB;

typedef size_t shape[CPR_ORDER_LIMIT];

typedef struct {
    cpr_restage *restage;
    int order;
    const size_t *size;
    size_t element_bytes, limit; /* entries in a region */
    shape need[CPR_ORDER_LIMIT]; /* the least region of each stage */
} planner;

static size_t entries_of(const planner *self, const size_t *extent)
{
    return cpr_product(extent, 0, self->order);
}

static int target_axis(const cpr_restage *restage, int axis)
{
    return cpr_layout_axis(&restage->target, restage->source->layout.mode[axis]);
}

static bool keeps_order(const cpr_restage *restage)
{
    bool same = true;
    for (int axis = 0; axis < restage->target.order; axis++)
        same &= target_axis(restage, axis) == axis;
    return same;
}

bool cpr_restage_is_direct(const cpr_restage *restage)
{
    const cpr_grid *grid = &restage->source->grid;
    bool direct = !restage->change && keeps_order(restage);
    for (int axis = 0; restage->chunk && axis < grid->order; axis++)
        direct &= cpr_min(restage->chunk[axis], grid->size[axis]) == grid->chunk[axis];
    return direct;
}

/* Doubles the region towards `goal`, from the last axis. Doubling keeps it a multiple of what it
 * was, and gives it many divisors for chunks. */
static void grow(const planner *self, size_t *region, const size_t *goal, size_t limit)
{
    for (int axis = self->order - 1; axis >= 0; axis--) {
        size_t before = region[axis], others = entries_of(self, region) / before;
        size_t most = cpr_max(limit / others, before);
        while (region[axis] < goal[axis] && cpr_min(2 * region[axis], self->size[axis]) <= most)
            region[axis] = cpr_min(2 * region[axis], self->size[axis]);
    }
}

/* What the last stage needs so as to hand on whole chunks, or else long runs of the target. */
static void need_of_target(const planner *self, size_t *need)
{
    const cpr_restage *restage = self->restage;
    size_t run = 4 * LEAST_PIECE_BYTES / self->element_bytes;
    for (int to = self->order - 1; to >= 0; to--) {
        int axis = cpr_layout_axis(&restage->source->layout, restage->target.mode[to]);
        size_t wanted = restage->chunk ? restage->chunk[to] : keeps_order(restage) ? 1 : run;
        need[axis] = cpr_min(wanted, self->size[axis]);
        run = cpr_max(run / need[axis], 1);
    }
}

static void add_stage(planner *self, int first_axis, int end_axis)
{
    cpr_restage_plan *plan = &self->restage->plan;
    size_t *need = self->need[plan->n_stages];
    for (int axis = 0; axis < self->order; axis++)
        need[axis] = axis >= first_axis && axis < end_axis ? self->size[axis] : 1;
    plan->stages[plan->n_stages++] =
        (cpr_stage){.first_axis = (uint64_t)first_axis, .end_axis = (uint64_t)end_axis};
}

static void divide_modes(planner *self)
{
    size_t entries = entries_of(self, self->size);
    size_t least_piece = LEAST_PIECE_BYTES / self->element_bytes;
    if (entries <= self->limit) {
        add_stage(self, 0, self->order);
        return;
    }
    /* Two stages exchange pieces of limit^2 / entries, wherever the split is. */
    int split = cpr_square_split(self->order, self->size);
    split += split == 0;
    /* The fewer axes the last stage must span, the more natural its chunks are. */
    while (split > 1 && cpr_product(self->size, split - 1, self->order) <=
                            cpr_min(self->limit, AMPLE_REGION_BYTES / self->element_bytes))
        split--;
    if (self->order == 2 || (cpr_product(self->size, 0, split) <= self->limit &&
                             cpr_product(self->size, split, self->order) <= self->limit &&
                             cpr_times(self->limit, self->limit) / entries >= least_piece)) {
        add_stage(self, split, self->order);
        add_stage(self, 0, split);
        return;
    }
    for (int end = self->order, first; end > 0; end = first) {
        for (first = end - 1; first > 0; first--)
            if (cpr_product(self->size, first - 1, end) > self->limit / least_piece)
                break;
        add_stage(self, first, end);
    }
}

/* Widens `region` to whole multiples of `unit`, if the result stays within the limit. */
static bool cover(const planner *self, size_t *region, const size_t *unit, size_t limit)
{
    shape wider;
    for (int axis = 0; axis < self->order; axis++)
        wider[axis] = cpr_min(cpr_round_up(unit[axis], region[axis]), self->size[axis]);
    if (entries_of(self, wider) > limit)
        return false;
    memcpy(region, wider, (size_t)self->order * sizeof *region);
    return true;
}

static void choose_stages(planner *self)
{
    const cpr_restage *restage = self->restage;
    shape source_chunk;
    for (int axis = 0; axis < self->order; axis++)
        source_chunk[axis] = restage->source->grid.chunk[axis] * restage->source->grid.group[axis];
    if (restage->change)
        divide_modes(self);
    else
        add_stage(self, 0, 0);
    size_t last = restage->plan.n_stages - 1;
    shape target;
    need_of_target(self, target);
    /* Reading a chunk for each region that it meets is slow, but it works. */
    cover(self, self->need[0], source_chunk, self->limit);
    if (cover(self, target, self->need[last], self->limit))
        memcpy(self->need[last], target, sizeof target);
    else if (restage->plan.n_stages < CPR_ORDER_LIMIT) {
        add_stage(self, 0, 0);
        memcpy(self->need[last + 1], target, sizeof target);
    }
}

static size_t common_divisor(size_t a, size_t b)
{
    return b ? common_divisor(b, a % b) : a;
}

/* A chunk that divides `region`, and if possible the next stage's region too. */
static void choose_chunk(const planner *self, const cpr_layout *layout, const size_t *region,
                         const size_t *next, size_t *chunk)
{
    const cpr_layout *source = &self->restage->source->layout;
    shape piece, natural;
    for (int to = 0; to < self->order; to++) {
        int axis = cpr_layout_axis(source, layout->mode[to]);
        size_t ours = region[axis], theirs = next[axis], size = self->size[axis];
        size_t shared = common_divisor(ours, theirs);
        piece[to] = ours == size                                           ? theirs
                    : theirs == size || 4 * shared < cpr_min(ours, theirs) ? ours
                                                                           : shared;
    }
    cpr_dividing_chunk(layout, piece, natural);
    for (int to = 0; to < self->order; to++)
        chunk[cpr_layout_axis(source, layout->mode[to])] = natural[to];
}

static void shape_stages(planner *self)
{
    cpr_restage *restage = self->restage;
    cpr_restage_plan *plan = &restage->plan;
    size_t ample = cpr_min(self->limit, AMPLE_REGION_BYTES / self->element_bytes);
    size_t tensor = entries_of(self, self->size), piece = AMPLE_PIECE_BYTES / self->element_bytes;
    while (plan->n_stages > 1 && 2 * ample <= self->limit &&
           cpr_times(ample, ample) / tensor < piece)
        ample *= 2;
    for (size_t s = 0; s < plan->n_stages; s++) {
        size_t *region = plan->stages[s].region;
        memcpy(region, self->need[s], sizeof(shape));
        if (s > 0)
            grow(self, region, plan->stages[s - 1].region, ample);
        if (s + 1 < plan->n_stages)
            grow(self, region, self->need[s + 1], ample);
        grow(self, region, self->size, ample);
    }
    for (size_t s = 0; s < plan->n_stages; s++) {
        cpr_stage *stage = &plan->stages[s];
        cpr_layout layout = cpr_stage_layout(restage, s);
        bool is_last = s + 1 == plan->n_stages;
        choose_chunk(self, &layout, stage->region, is_last ? stage->region : stage[1].region,
                     stage->chunk);
        for (int axis = 0; is_last && restage->chunk && axis < self->order; axis++)
            stage->chunk[axis] = restage->chunk[target_axis(restage, axis)];
    }
}

static void plan_with(cpr_restage *restage, size_t region_bytes)
{
    const cpr_layout *layout = &restage->source->layout;
    restage->plan = (cpr_restage_plan){0};
    if (cpr_restage_is_direct(restage))
        return;
    size_t element_bytes = cpr_dtype_bytes(restage->target.dtype);
    planner self = {.restage = restage,
                    .order = layout->order,
                    .size = layout->size,
                    .element_bytes = element_bytes,
                    .limit = region_bytes / element_bytes};
    choose_stages(&self);
    shape_stages(&self);
}

static bool is_sound(const cpr_restage *restage)
{
    const cpr_restage_plan *plan = &restage->plan;
    const cpr_layout *layout = &restage->source->layout;
    bool sound = plan->n_stages <= CPR_ORDER_LIMIT &&
                 !plan->n_stages == cpr_restage_is_direct(restage) &&
                 restage->at.stage < cpr_max(plan->n_stages, 1);
    for (const cpr_stage *stage = plan->stages; sound && stage < plan->stages + plan->n_stages;
         stage++) {
        sound = stage->end_axis <= (restage->change ? (uint64_t)layout->order : 0);
        for (uint64_t axis = 0; axis < (uint64_t)layout->order; axis++) {
            size_t region = stage->region[axis], chunk = stage->chunk[axis];
            bool is_changed = axis >= stage->first_axis && axis < stage->end_axis;
            sound &=
                chunk > 0 &&
                (region == layout->size[axis] ||
                 (!is_changed && region > 0 && region < layout->size[axis] && region % chunk == 0));
        }
    }
    return sound;
}

bool cpr_restage_choose(cpr_restage *restage, cpr_restage_prepare *prepare, void *user,
                        cpr_pass *pass, const char *work)
{
    cpr_context *context = restage->source->context;
    size_t left = cpr_memory_left(context), region_bytes = LEAST_REGION_BYTES;
    while (region_bytes < left / 3)
        region_bytes *= 2;
    bool is_restored = cpr_is_restoring(context, "stages");
    if (!cpr_checkpoint_register(context, "stages", &restage->plan, sizeof restage->plan) ||
        !cpr_checkpoint_register(context, "stage", &restage->at, sizeof restage->at))
        return false;
    if (is_restored && !is_sound(restage))
        return cpr_fail_checkpoint(context, "stages");
    for (;; region_bytes /= 2) {
        size_t other_bytes = 0;
        if (!is_restored)
            plan_with(restage, region_bytes);
        size_t n_stages = restage->plan.n_stages;
        restage->grid = n_stages ? cpr_stage_grid(restage, n_stages - 1,
                                                  restage->plan.stages[n_stages - 1].chunk)
                                 : restage->source->grid;
        if (prepare && !prepare(user, &other_bytes))
            return false;
        size_t bytes = cpr_restage_bytes(restage, pass) + other_bytes;
        if (cpr_max(bytes, restage->later_bytes) <= left || region_bytes == LEAST_REGION_BYTES ||
            is_restored)
            return cpr_memory_require(context, cpr_max(bytes, restage->later_bytes),
                                      is_restored ? "going on as this job was planned" : work);
    }
}

cpr_layout cpr_stage_layout(const cpr_restage *restage, size_t stage)
{
    cpr_layout layout =
        stage + 1 == restage->plan.n_stages ? restage->target : restage->source->layout;
    layout.dtype = restage->target.dtype;
    return layout;
}

cpr_grid cpr_stage_grid(const cpr_restage *restage, size_t stage, const size_t *extent)
{
    cpr_layout layout = cpr_stage_layout(restage, stage);
    shape chunk;
    for (int to = 0; to < layout.order; to++)
        chunk[to] = extent[cpr_layout_axis(&restage->source->layout, layout.mode[to])];
    cpr_grid grid;
    cpr_grid_init(&grid, &layout, chunk);
    return grid;
}
