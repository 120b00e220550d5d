/* Reads excerpts from a tensor, on the calling thread. */
#include <math.h>

#include "engine/report/excerpts.h"
#include "io/source/random_access.h"
#include "io/store/store.h"
#include "kernels/kernels.h"

/* A plane of which less than a quarter is within reach would mislead. */
enum { HALVING_LIMIT = 2 };

typedef struct reading {
    cpr_box_user user;
    const cpr_excerpt_request *request;
    cpr_excerpts *out;
    void (*take)(struct reading *self, const cpr_box *box, const void *values);
    const cpr_box *regions; /* of the planes, or NULL for the whole tensor */
    void *scratch;
    double *work, *seen;
    uint32_t *cells[CPR_ORDER_LIMIT]; /* what each index of an image's mode adds to its cell */
} reading;

void cpr_excerpts_carve(cpr_excerpts *self, cpr_arena *arena, size_t point_limit)
{
    for (int k = 0; k < CPR_N_EXCERPTS; k++)
        self->values[k] = cpr_carve(arena, point_limit, sizeof(double));
    self->is_covered = cpr_carve(arena, CPR_COVERAGE_CELLS, 1);
}

static void carve(reading *self, cpr_arena *arena)
{
    const cpr_excerpt_request *request = self->request;
    const cpr_arrangement *arrangement = request->arrangement;
    const cpr_factors *model = &request->model->factors;
    self->scratch = cpr_carve(arena, cpr_read_box_bytes(request->source), 1);
    self->work = cpr_carve(arena, cpr_choice_work_values(model->rank), sizeof(double));
    if (!request->has_missing)
        return;

    self->seen = cpr_carve(arena, model->size[arrangement->sample_mode], sizeof(double));
    for (int mode = 0; mode < model->order; mode++)
        if (cpr_image_of(arrangement, mode) == arrangement->images)
            self->cells[mode] = cpr_carve(arena, model->size[mode], sizeof(uint32_t));
}

size_t cpr_excerpts_read_bytes(const cpr_excerpt_request *request)
{
    return CPR_BYTES_OF(arena, carve(&(reading){.request = request}, arena)) +
           CPR_BYTES_OF(arena, cpr_excerpts_carve(&(cpr_excerpts){0}, arena, request->point_limit));
}

/* ---- Visiting boxes ---- */

static size_t count_wanted(const cpr_box_user *user, const cpr_box *box, size_t *in_a_pass)
{
    const reading *self = (const reading *)user;
    bool is_wanted = !self->regions;
    for (int k = 0; !is_wanted && k < CPR_N_EXCERPTS; k++) {
        is_wanted = true;
        for (int axis = 0; axis < box->order; axis++)
            is_wanted &= cpr_box_overlap(box, &self->regions[k], axis) > 0;
    }

    *in_a_pass = box->entries;
    return is_wanted && !self->request->source->context->failure ? box->entries : 0;
}

static void take_fetched(cpr_box_user *user, const cpr_box *box, const void *values)
{
    reading *self = (reading *)user;
    const cpr_source *source = self->request->source;
    cpr_context *context = source->context;
    self->take(self, box, values);

    if (!source->is_scratch && source->backend != CPR_BACKEND_MEMORY)
        context->bytes_decoded += box->entries * cpr_counted_entry_bytes(source);
    if (self->request->reports_steps)
        cpr_report_step(context,
                        (cpr_step){"reading slices", "bytes", context->bytes_decoded, 0, NAN});
}

static bool needs_box(const void *user, uint64_t position, size_t id)
{
    (void)position;
    const reading *self = user;
    cpr_box box = cpr_grid_box(&self->request->source->grid, id);
    size_t entries;
    return count_wanted(&self->user, &box, &entries) > 0;
}

static bool visit(reading *self)
{
    cpr_source *source = self->request->source;
    cpr_sweep *holder = self->request->holder;
    bool is_held = holder && cpr_sweep_fetch_cached(holder, needs_box, self);
    for (size_t id = 0, entries; is_held && id < source->grid.n_boxes; id++) {
        cpr_box box = cpr_grid_box(&source->grid, id);
        if (count_wanted(&self->user, &box, &entries))
            self->take(self, &box, cpr_sweep_cached_box(holder, id));
    }
    if (is_held)
        return true;

    cpr_fetcher fetcher = {.source = source, .scratch = self->scratch};
    cpr_box whole = cpr_whole_box(&source->layout);
    return cpr_fetch_boxes(&fetcher, &whole, &self->user) && !source->context->failure &&
           cpr_fetch_end(&fetcher);
}

/* ---- Where there is data ---- */

/* Counts a stretch of the last axis, which starts at `index`. */
static void count_stretch(reading *self, const size_t *index, const double *values, size_t count)
{
    const cpr_layout *layout = &self->request->source->layout;
    int along = layout->mode[layout->order - 1], samples = self->request->arrangement->sample_mode;
    uint8_t *is_covered = self->out->is_covered;
    for (int mode = 0; mode < layout->order; mode++)
        is_covered += self->cells[mode] && mode != along ? self->cells[mode][index[mode]] : 0;

    double *seen = self->seen + index[samples];
    const uint32_t *cells = self->cells[along] ? self->cells[along] + index[along] : NULL;
    size_t n_seen = 0;
    for (size_t i = 0; i < count; i++) {
        if (isnan(values[i]))
            continue;
        is_covered[cells ? cells[i] : 0] = true;
        if (samples == along)
            seen[i]++;
        else
            n_seen++;
    }
    *seen += (double)n_seen;
}

static void count_box(reading *self, const cpr_box *box, const void *values)
{
    enum { BATCH = 512 };
    const cpr_layout *layout = &self->request->source->layout;
    size_t length = box->extent[box->order - 1];

    for (size_t entry = 0, count; entry < box->entries; entry += count) {
        size_t index[CPR_ORDER_LIMIT] = {0}, rest = entry;
        for (int axis = box->order - 1; axis >= 0; rest /= box->extent[axis--])
            index[layout->mode[axis]] = box->start[axis] + rest % box->extent[axis];

        double batch[BATCH];
        count = cpr_min(BATCH, length - entry % length);
        cpr_real(CPR_DOUBLE)
            ->convert(layout->dtype, cpr_at(values, entry, cpr_dtype_bytes(layout->dtype)), batch,
                      count);
        count_stretch(self, index, batch, count);
    }
}

static void add_cells(reading *self, const cpr_track *track, size_t cell_stride)
{
    cpr_side side = track->side;
    for (size_t i = 0; i < self->request->model->factors.size[side.mode]; i++)
        self->cells[side.mode][i] +=
            (uint32_t)(i / side.stride % side.size / track->step * cell_stride);
}

/* Counts each sample's entries, and finds the image's coverage, from the whole tensor. */
static bool take_census(reading *self)
{
    const cpr_arrangement *arrangement = self->request->arrangement;
    cpr_excerpts *out = self->out;
    out->has_coverage = arrangement->n_images > 0;
    if (out->has_coverage) {
        out->coverage = cpr_plane_over(arrangement->images, CPR_COVERAGE_CELLS);
        add_cells(self, &out->coverage.rows, out->coverage.columns.count);
        add_cells(self, &out->coverage.columns, 1);
    }

    self->take = count_box;
    return visit(self);
}

/* Leaves `seen` NULL if the counts cannot be had within the limit. */
static bool count_entries(reading *self)
{
    const cpr_excerpt_request *request = self->request;
    if (!request->entry_limit)
        return take_census(self);

    int mode = request->arrangement->sample_mode;
    const cpr_store *store = cpr_source_store(request->source);
    cpr_text name = cpr_section_name("seen", mode);
    if (store && cpr_container_find(&store->container, name.text))
        return cpr_container_read(&store->container, name.text, self->seen,
                                  request->model->factors.size[mode] * sizeof(double));
    self->seen = NULL;
    return true;
}

/* ---- The planes ---- */

static size_t entries_to_read(const cpr_source *source, const cpr_plane *planes)
{
    size_t entries = 0;
    for (int k = 0; k < CPR_N_EXCERPTS; k++) {
        cpr_box bounds = cpr_plane_bounds(&planes[k], &source->layout);
        entries += cpr_grid_cover(&source->grid, &bounds).entries * source->grid.box_entries;
    }
    return entries;
}

/* To the middle half of their rows or their columns. */
static void halve(const cpr_plane *planes, bool halves_rows, cpr_plane *halved)
{
    for (int k = 0; k < CPR_N_EXCERPTS; k++) {
        halved[k] = planes[k];
        cpr_track *track = halves_rows ? &halved[k].rows : &halved[k].columns;
        track->first += track->count / 4;
        track->count -= track->count / 2;
    }
}

static bool crop_to_limit(const cpr_excerpt_request *request, cpr_plane *planes)
{
    const cpr_source *source = request->source;
    for (int n = 0; request->entry_limit && entries_to_read(source, planes) > request->entry_limit;
         n++) {
        if (n == HALVING_LIMIT)
            return false;

        cpr_plane lower[CPR_N_EXCERPTS], narrower[CPR_N_EXCERPTS];
        halve(planes, true, lower);
        halve(planes, false, narrower);
        halve(planes, entries_to_read(source, lower) <= entries_to_read(source, narrower), planes);
    }
    return true;
}

static void copy_box(reading *self, const cpr_box *box, const void *values)
{
    for (int k = 0; k < CPR_N_EXCERPTS; k++)
        cpr_plane_take(&self->out->planes[k], &self->request->source->layout, box, values,
                       self->out->values[k]);
}

static bool read_planes(reading *self)
{
    const cpr_excerpt_request *request = self->request;
    cpr_excerpts *out = self->out;
    cpr_choose_planes(out, request->model, request->arrangement, self->seen, self->work);
    if (!crop_to_limit(request, out->planes))
        return true;

    cpr_box regions[CPR_N_EXCERPTS];
    for (int k = 0; k < CPR_N_EXCERPTS; k++) {
        cpr_plane_thin(&out->planes[k], request->point_limit);
        regions[k] = cpr_plane_bounds(&out->planes[k], &request->source->layout);
    }
    self->regions = regions;
    self->take = copy_box;
    out->is_filled = visit(self);
    self->regions = NULL;

    for (int k = 0; request->is_preprocessed && k < CPR_N_EXCERPTS; k++)
        cpr_plane_restore_units(&out->planes[k], request->model, out->values[k]);
    return out->is_filled;
}

bool cpr_excerpts_read(cpr_excerpts *self, const cpr_excerpt_request *request)
{
    cpr_context *context = request->source->context;
    reading state = {.user = {count_wanted, take_fetched}, .request = request, .out = self};
    cpr_arena arena = {0};

    bool ok = CPR_ALLOCATE(context, &self->arena,
                           cpr_excerpts_carve(self, &self->arena, request->point_limit)) &&
              CPR_ALLOCATE(context, &arena, carve(&state, &arena)) &&
              (!request->has_missing || count_entries(&state)) && read_planes(&state);
    cpr_arena_close(&arena);
    return ok;
}
