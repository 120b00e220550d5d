#include "io/source/grid.h"

#include "kernels/copy.h"

/* With its products' operands, a box should stay near a core's second-level cache. */
static const size_t BOX_BYTES = CPR_MIB;
/* Each box pays for a pass over its factors' rows, so it needs this many fibers to be worth it. */
static const size_t LEAST_FIBERS = 64;
/* Shorter reads fall well below a disk's sequential rate. */
static const size_t RUN_BYTES = 64 * CPR_KIB;

void cpr_grid_init(cpr_grid *grid, const cpr_layout *layout, const size_t *chunk)
{
    *grid = (cpr_grid){.order = layout->order};
    for (int axis = 0; axis < layout->order; axis++) {
        grid->size[axis] = layout->size[axis];
        grid->chunk[axis] = cpr_clamp(chunk[axis], 1, layout->size[axis]);
        grid->group[axis] = 1;
        grid->count[axis] = cpr_ceil_div(grid->size[axis], grid->chunk[axis]);
    }
    grid->n_boxes = cpr_product(grid->count, 0, grid->order);
    grid->box_entries = cpr_product(grid->chunk, 0, grid->order);
}

cpr_box cpr_grid_box(const cpr_grid *grid, size_t id)
{
    cpr_box box = {.order = grid->order, .entries = 1};
    for (int axis = grid->order - 1; axis >= 0; axis--) {
        box.start[axis] = id % grid->count[axis] * grid->chunk[axis];
        box.extent[axis] = cpr_min(grid->chunk[axis], grid->size[axis] - box.start[axis]);
        box.entries *= box.extent[axis];
        id /= grid->count[axis];
    }
    return box;
}

cpr_box cpr_whole_box(const cpr_layout *layout)
{
    cpr_box box = {.order = layout->order, .entries = cpr_layout_entries(layout)};
    for (int axis = 0; axis < layout->order; axis++)
        box.extent[axis] = layout->size[axis];
    return box;
}

static size_t groups_met(const cpr_grid *grid, const cpr_box *cover, int axis)
{
    return cpr_ceil_div(cover->start[axis] + cover->extent[axis], grid->group[axis]) -
           cover->start[axis] / grid->group[axis];
}

cpr_box cpr_grid_cover(const cpr_grid *grid, const cpr_box *region)
{
    cpr_box cover = {.order = grid->order, .entries = 1};
    for (int axis = 0; axis < grid->order; axis++) {
        size_t end = cpr_ceil_div(region->start[axis] + region->extent[axis], grid->chunk[axis]);
        cover.start[axis] = region->start[axis] / grid->chunk[axis];
        cover.extent[axis] = end - cover.start[axis];
        cover.entries *= groups_met(grid, &cover, axis) * grid->group[axis];
    }
    return cover;
}

size_t cpr_grid_group_boxes(const cpr_grid *grid)
{
    return cpr_product(grid->group, 0, grid->order);
}

/* The cover's indices along an axis that lie in its first so many groups. */
static size_t indices_before(const cpr_grid *grid, const cpr_box *cover, int axis, size_t n_groups)
{
    size_t first = cover->start[axis], side = grid->group[axis], chunk = grid->chunk[axis];
    size_t end = cpr_clamp((first / side + n_groups) * side, first, first + cover->extent[axis]);
    return cpr_min(end * chunk, grid->size[axis]) - first * chunk;
}

size_t cpr_grid_entries_before(const cpr_grid *grid, const cpr_box *cover, size_t n)
{
    size_t before = 0, whole = 1, group = n / cpr_grid_group_boxes(grid);
    for (int axis = grid->order - 1; axis >= 0; axis--) {
        size_t n_groups = groups_met(grid, cover, axis), at = axis ? group % n_groups : group;
        size_t start = indices_before(grid, cover, axis, at);
        before = start * whole + (indices_before(grid, cover, axis, at + 1) - start) * before;
        whole *= indices_before(grid, cover, axis, n_groups);
        group /= n_groups;
    }
    return before;
}

size_t cpr_grid_covered_id(const cpr_grid *grid, const cpr_box *cover, size_t n)
{
    size_t id = 0, stride = 1, in_a_group = cpr_grid_group_boxes(grid);
    size_t group = n / in_a_group, member = n % in_a_group;
    for (int axis = grid->order - 1; axis >= 0; axis--) {
        size_t side = grid->group[axis], n_groups = groups_met(grid, cover, axis);
        size_t at = (cover->start[axis] / side + group % n_groups) * side + member % side;
        if (at - cover->start[axis] >= cover->extent[axis])
            return CPR_NO_BOX;
        id += at * stride;
        group /= n_groups;
        member /= side;
        stride *= grid->count[axis];
    }
    return id;
}

/* The length, at most `most`, that cuts `size` into the fewest and most even parts. */
static size_t even_part(size_t size, size_t most)
{
    return cpr_ceil_div(size, cpr_ceil_div(size, cpr_max(most, 1)));
}

/* Fills axes [0, end) from the last, up to `entries` in all. */
static void fill_axes(int end, const size_t *size, size_t entries, size_t *chunk)
{
    for (int axis = end - 1; axis >= 0; axis--) {
        chunk[axis] = even_part(size[axis], entries);
        entries = chunk[axis] == size[axis] ? entries / size[axis] : 1;
    }
}

size_t cpr_box_entries(cpr_dtype dtype)
{
    return BOX_BYTES / cpr_precision_bytes(cpr_dtype_precision(dtype));
}

void cpr_natural_chunk(int order, const size_t *size, cpr_dtype dtype, size_t band_limit,
                       size_t *chunk)
{
    size_t real_bytes = cpr_precision_bytes(cpr_dtype_precision(dtype));
    size_t target = cpr_box_entries(dtype);
    fill_axes(order, size, target, chunk);
    int longest = 0;
    for (int axis = 1; axis < order; axis++)
        if (chunk[axis] > chunk[longest])
            longest = axis;
    size_t inner = cpr_product(size, longest + 1, order), rows = cpr_product(chunk, 0, longest);
    size_t wanted_rows = cpr_min(cpr_product(size, 0, longest), LEAST_FIBERS);
    wanted_rows = cpr_min(wanted_rows, band_limit / (size[longest] * inner));
    if (rows * inner >= LEAST_FIBERS / 2 || wanted_rows <= rows)
        return;
    fill_axes(longest, size, wanted_rows, chunk);
    size_t run = cpr_max(RUN_BYTES / real_bytes, target / cpr_product(chunk, 0, longest));
    chunk[longest] = even_part(size[longest], run / inner);
}

void cpr_dividing_chunk(const cpr_layout *layout, const size_t *piece, size_t *chunk)
{
    cpr_natural_chunk(layout->order, piece, layout->dtype, CPR_HUGE, chunk);
    for (int axis = 0; axis < layout->order; axis++)
        while (piece[axis] < layout->size[axis] && piece[axis] % chunk[axis] != 0)
            chunk[axis]--;
}

cpr_box cpr_grid_band(const cpr_grid *grid, const cpr_box *box)
{
    cpr_box band = *box;
    int thick = 0;
    while (thick < grid->order - 1 && grid->chunk[thick] == 1)
        thick++;
    for (int axis = thick + 1; axis < grid->order; axis++) {
        band.start[axis] = 0;
        band.extent[axis] = grid->size[axis];
    }
    band.entries = cpr_product(band.extent, 0, band.order);
    return band;
}

int cpr_square_split(int order, const size_t *extent)
{
    int best = 0;
    size_t least = SIZE_MAX;
    for (int split = 0; split < order; split++) {
        size_t sides = cpr_product(extent, 0, split) + cpr_product(extent, split, order);
        if (sides < least) {
            least = sides;
            best = split;
        }
    }
    return best;
}

cpr_runs cpr_box_runs(const cpr_box *box, const size_t *size)
{
    cpr_runs runs = {.box = box, .n_outer = box->order - 1};
    while (runs.n_outer > 0 && box->extent[runs.n_outer] == size[runs.n_outer])
        runs.n_outer--;
    cpr_dense_strides(box->order, size, runs.stride);
    runs.count = cpr_product(box->extent, 0, runs.n_outer);
    runs.length = box->entries / runs.count;
    return runs;
}

size_t cpr_run_start(const cpr_runs *runs, size_t n)
{
    size_t start = cpr_offset(runs->box->order, runs->box->start, runs->stride);
    for (int axis = runs->n_outer - 1; axis >= 0; axis--) {
        start += n % runs->box->extent[axis] * runs->stride[axis];
        n /= runs->box->extent[axis];
    }
    return start;
}

cpr_box cpr_box_reorder(const cpr_box *box, const cpr_layout *from, const cpr_layout *to,
                        size_t *stride)
{
    size_t dense[CPR_ORDER_LIMIT];
    cpr_dense_strides(box->order, box->extent, dense);
    cpr_box reordered = *box;
    for (int axis = 0; axis < box->order; axis++) {
        int other = cpr_layout_axis(from, to->mode[axis]);
        reordered.start[axis] = box->start[other];
        reordered.extent[axis] = box->extent[other];
        stride[axis] = dense[other];
    }
    return reordered;
}

void cpr_box_copy(size_t element_bytes, const cpr_box *from_box, const void *from,
                  const cpr_box *to_box, void *to, const size_t *to_stride)
{
    int order = from_box->order;
    size_t from_stride[CPR_ORDER_LIMIT], dense[CPR_ORDER_LIMIT], common[CPR_ORDER_LIMIT] = {0};
    cpr_dense_strides(order, from_box->extent, from_stride);
    cpr_dense_strides(order, to_box->extent, dense);
    if (!to_stride)
        to_stride = dense;
    size_t from_at = 0, to_at = 0;
    for (int axis = 0; axis < order; axis++) {
        size_t start = cpr_max(from_box->start[axis], to_box->start[axis]);
        size_t end = cpr_min(from_box->start[axis] + from_box->extent[axis],
                             to_box->start[axis] + to_box->extent[axis]);
        if (end <= start)
            return;
        common[axis] = end - start;
        from_at += (start - from_box->start[axis]) * from_stride[axis];
        to_at += (start - to_box->start[axis]) * to_stride[axis];
    }
    cpr_copy_strided(element_bytes, order, common, cpr_at(from, from_at, element_bytes),
                     from_stride, cpr_at(to, to_at, element_bytes), to_stride);
}

cpr_text cpr_box_text(const cpr_layout *layout, const cpr_box *box)
{
    cpr_text out = {"["};
    for (int mode = 0; mode < layout->order; mode++) {
        int axis = cpr_layout_axis(layout, mode);
        cpr_text_append(&out, "%zu:%zu%s", box->start[axis], box->start[axis] + box->extent[axis],
                        mode + 1 < layout->order ? ", " : "]");
    }
    return out;
}
