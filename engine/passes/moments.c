#include "engine/passes/moments.h"

#include <math.h>
#include <string.h>

#include "kernels/kernels.h"

/* What rounding may leave of the offsets' sum of squares: some fifty units in the last place. */
static const double ROUNDING = 1e-28;

static bool is_sought(const cpr_moments *self, int mode)
{
    return self->sought >> mode & 1;
}

static double size_of(const cpr_moments *self, int mode)
{
    const cpr_layout *layout = &self->preprocessing->layout;
    return (double)layout->size[cpr_layout_axis(layout, mode)];
}

/* ---- The pass ---- */

/* A box's shifts come from those before it, so the work is left to the commit. */
static bool keep_box(const cpr_consumer *consumer, cpr_tile *tile, void *scratch, void *partial)
{
    (void)consumer, (void)scratch;
    memcpy(partial, tile->values, tile->box.entries * cpr_dtype_bytes(tile->dtype));
    return true;
}

static void add_piece(cpr_moments *self, const cpr_box *piece, double *values)
{
    const cpr_preprocessing *preprocessing = self->preprocessing;
    cpr_subtract_offsets(preprocessing, self->known, piece, values);

    for (int mode = 0; mode < piece->order; mode++) {
        if (!is_sought(self, mode))
            continue;
        if (self->has_missing || piece->start[cpr_layout_axis(&preprocessing->layout, mode)] == 0)
            cpr_broadcast_seed(&preprocessing->offsets[mode], piece, values);
        if (self->seeded >> mode & 1)
            return;
        cpr_subtract_offsets(preprocessing, 1U << mode, piece, values);
    }

    if (self->has_missing) {
        _Alignas(64) double seen[CPR_PIECE_ENTRIES];
        cpr_real(CPR_DOUBLE)->split_missing(values, values, seen, piece->entries);
        if (self->sought)
            cpr_broadcast_collect(&self->counts, piece, seen);
    }

    for (int mode = 0; mode < piece->order; mode++)
        if (is_sought(self, mode))
            cpr_broadcast_collect(&self->sums[mode], piece, values);

    if (self->squares.count == 1) {
        self->squares.values[0] += cpr_dot(values, values, piece->entries);
        return;
    }
    for (size_t i = 0; i < piece->entries; i++)
        values[i] *= values[i];
    cpr_broadcast_collect(&self->squares, piece, values);
}

static bool add_box(cpr_consumer *consumer, size_t id, const cpr_box *box, void *partial)
{
    (void)id;
    cpr_moments *self = (cpr_moments *)consumer;
    cpr_dtype dtype = self->preprocessing->layout.dtype;
    _Alignas(64) double values[CPR_PIECE_ENTRIES];

    for (cpr_piece piece = cpr_pieces_of(box); cpr_next_piece(&piece);) {
        cpr_real(CPR_DOUBLE)
            ->convert(dtype, cpr_at(partial, piece.offset, cpr_dtype_bytes(dtype)), values,
                      piece.box.entries);
        add_piece(self, &piece.box, values);
    }
    return true;
}

static void keep_first_number(const void *earlier, void *later, size_t count, void *state)
{
    (void)state;
    const double *first = earlier;
    for (size_t i = 0; i < count; i++)
        if (!isnan(first[i]))
            ((double *)later)[i] = first[i];
}

static void list_sums(cpr_consumer *consumer, cpr_sum_list *list)
{
    const cpr_moments *self = (const cpr_moments *)consumer;
    for (int mode = 0; mode < self->squares.order; mode++) {
        const cpr_broadcast *shifts = &self->preprocessing->offsets[mode];
        if ((self->seeded | self->within_boxes) >> mode & 1)
            cpr_list_sums(list, (cpr_sums){shifts->values, shifts->count, sizeof(double),
                                           keep_first_number, .is_idempotent = true});
    }
    if (self->seeded)
        return;

    for (int mode = 0; mode < self->squares.order; mode++)
        cpr_list_doubles(list, self->sums[mode].values, self->sums[mode].count);
    cpr_list_doubles(list, self->counts.values, self->counts.count);
    cpr_list_doubles(list, self->squares.values, self->squares.count);
}

bool cpr_moments_agree_on_shifts(cpr_moments *self, cpr_source *source)
{
    bool ok = true;
    for (int mode = 0; ok && cpr_has_peers(source->context) && mode < source->layout.order;
         mode++) {
        if (!is_sought(self, mode) || self->within_boxes >> mode & 1)
            continue;
        cpr_box first_values = cpr_whole_box(&source->layout);
        if (!self->has_missing)
            first_values.extent[cpr_layout_axis(&source->layout, mode)] = 1;
        first_values.entries = cpr_product(first_values.extent, 0, first_values.order);
        self->seeded = 1U << mode;
        ok = cpr_sweep_once(source, &(cpr_pass){.phase = "finding each fiber's first value",
                                                .consumers = {&self->consumer},
                                                .region = &first_values});
    }
    self->seeded = 0;
    return ok;
}

void cpr_moments_init(cpr_moments *self, const cpr_preprocessing *preprocessing,
                      const cpr_grid *grid, unsigned known, unsigned sought, bool has_missing)
{
    const cpr_layout *layout = &preprocessing->layout;
    *self = (cpr_moments){
        .consumer = {.compute = keep_box,
                     .commit = add_box,
                     .list_sums = list_sums,
                     .partial_bytes = grid->box_entries * cpr_dtype_bytes(layout->dtype)},
        .preprocessing = preprocessing,
        .known = known,
        .sought = sought,
        .has_missing = has_missing,
        .squares = cpr_broadcast_of(layout, preprocessing->scaled & ~sought)};

    for (int mode = 0; mode < layout->order; mode++)
        if (is_sought(self, mode))
            self->sums[mode] = preprocessing->offsets[mode];
    for (int axis = 0; axis < layout->order; axis++)
        if (grid->count[axis] == 1)
            self->within_boxes |= sought & 1U << layout->mode[axis];
    if (has_missing && sought)
        self->counts = cpr_broadcast_of(layout, ~sought);
}

/* Of the offsets of `mode`, their mean across a lower one. */
static cpr_broadcast shared_mean(const cpr_moments *self, int mode, int lower)
{
    cpr_broadcast mean =
        cpr_broadcast_of(&self->preprocessing->layout, ~(1U << mode | 1U << lower));
    mean.values = self->spare;
    return mean;
}

void cpr_moments_carve(cpr_moments *self, cpr_arena *arena)
{
    size_t spare = self->squares.count;
    for (int mode = 0; mode < self->squares.order; mode++) {
        self->sums[mode].values = cpr_carve(arena, self->sums[mode].count, sizeof(double));
        for (int lower = 0; is_sought(self, mode) && lower < mode; lower++)
            if (is_sought(self, lower))
                spare = cpr_max(spare, shared_mean(self, mode, lower).count);
    }

    self->counts.values = cpr_carve(arena, self->counts.count, sizeof(double));
    self->squares.values = cpr_carve(arena, self->squares.count, sizeof(double));
    self->spare = cpr_carve(arena, spare, sizeof(double));
}

bool cpr_moments_register(cpr_moments *self, cpr_context *context, cpr_registrar *registrar)
{
    bool ok =
        registrar(context, "fiber counts", self->counts.values,
                  self->counts.count * sizeof(double)) &&
        registrar(context, "squares", self->squares.values, self->squares.count * sizeof(double));

    for (int mode = 0; ok && mode < self->squares.order; mode++)
        ok = registrar(context, cpr_section_name("fiber sums", mode).text, self->sums[mode].values,
                       self->sums[mode].count * sizeof(double));
    return ok;
}

/* ---- After it ---- */

/* Centres `array`, shaped as the offsets of `mode`, across each lower sought mode. What it loses
 * goes to that mode's array among `takers`, if they are given. */
static void centre_across_lower(const cpr_moments *self, int mode, const cpr_broadcast *array,
                                const cpr_broadcast *takers)
{
    for (int lower = 0; lower < mode; lower++) {
        if (!is_sought(self, lower))
            continue;

        cpr_broadcast mean = shared_mean(self, mode, lower);
        memset(mean.values, 0, mean.count * sizeof(double));
        cpr_broadcast_add(&mean, 1, array);
        for (size_t i = 0; i < mean.count; i++)
            mean.values[i] /= size_of(self, lower);

        cpr_broadcast_add(array, -1, &mean);
        if (takers)
            cpr_broadcast_add(&takers[lower], 1, &mean);
    }
}

/* Adds the shifted tensor's offsets to the shifts, and takes their squares off the slices'. */
static void conclude_mode(cpr_moments *self, int mode)
{
    const cpr_broadcast *sums = &self->sums[mode];
    double *offsets = self->preprocessing->offsets[mode].values, *means = sums->values;
    double size = size_of(self, mode);

    for (size_t i = 0; i < sums->count; i++)
        means[i] /= self->has_missing ? fmax(self->counts.values[i], 1) : size;
    centre_across_lower(self, mode, sums, NULL);

    for (size_t i = 0; i < sums->count; i++) {
        double count = self->has_missing ? self->counts.values[i] : size;
        offsets[i] = count > 0 ? offsets[i] + means[i] : 0;
        self->hole_squared_sum += (size - count) * offsets[i] * offsets[i];
        sums->values[i] = count * means[i] * means[i];
    }
    cpr_broadcast_add(&self->squares, -1, sums);
}

static void drop_rounding(cpr_moments *self)
{
    const cpr_preprocessing *preprocessing = self->preprocessing;
    cpr_broadcast noise = self->squares;
    noise.values = memset(self->spare, 0, noise.count * sizeof(double));

    for (int mode = 0; mode < noise.order; mode++) {
        if (!((self->known | self->sought) >> mode & 1))
            continue;
        /* A slice holds each offset once for each index that it has of the offsets' own mode. */
        bool is_sliced = (preprocessing->scaled & ~self->sought) >> mode & 1;
        cpr_broadcast_add_squares(&noise, ROUNDING * (is_sliced ? 1 : size_of(self, mode)),
                                  &preprocessing->offsets[mode]);
    }

    for (size_t i = 0; i < noise.count; i++)
        if (self->squares.values[i] <= noise.values[i])
            self->squares.values[i] = 0;
}

void cpr_moments_conclude(cpr_moments *self)
{
    const cpr_broadcast *offsets = self->preprocessing->offsets;
    for (int mode = 0; mode < self->squares.order; mode++)
        if (is_sought(self, mode))
            conclude_mode(self, mode);

    /* The offsets have the right sum. What two modes could both hold belongs to the lower. */
    for (int mode = CPR_ORDER_LIMIT - 1; mode > 0; mode--)
        if (is_sought(self, mode))
            centre_across_lower(self, mode, &offsets[mode], offsets);

    drop_rounding(self);
}
