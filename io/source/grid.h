/* Boxes of a tensor, and the regular grids that cut it into them. Everything here is by axis. */
#pragma once

#include "io/source/layout.h"

typedef struct cpr_box {
    int order;
    size_t start[CPR_ORDER_LIMIT], extent[CPR_ORDER_LIMIT];
    size_t entries;
} cpr_box;

/* Boxes are numbered with the last axis fastest. Those at the far edges may be smaller. */
typedef struct cpr_grid {
    int order;
    size_t size[CPR_ORDER_LIMIT], chunk[CPR_ORDER_LIMIT], count[CPR_ORDER_LIMIT];
    size_t group[CPR_ORDER_LIMIT]; /* boxes that a pass takes together, as they are cut from one
                                      block */
    size_t n_boxes, box_entries;
} cpr_grid;

/* `chunk` is cut down to the tensor's size. */
void cpr_grid_init(cpr_grid *grid, const cpr_layout *layout, const size_t *chunk);
cpr_box cpr_grid_box(const cpr_grid *grid, size_t id);
cpr_box cpr_whole_box(const cpr_layout *layout);
/* The boxes that meet `region`, as a box of grid coordinates. Its `entries` count the places in the
 * groups that it meets. */
cpr_box cpr_grid_cover(const cpr_grid *grid, const cpr_box *region);
/* The id of the box at the n-th of those places, which may be outside the cover. */
#define CPR_NO_BOX SIZE_MAX
size_t cpr_grid_covered_id(const cpr_grid *grid, const cpr_box *cover, size_t n);
/* The places in one group, and the entries of the cover in the groups before that of place n. */
size_t cpr_grid_group_boxes(const cpr_grid *grid);
size_t cpr_grid_entries_before(const cpr_grid *grid, const cpr_box *cover, size_t n);

/* How many entries a box should have. */
size_t cpr_box_entries(cpr_dtype dtype);
/* A box of about a megabyte that lies in a few long runs of a dense array of `size`, and is thick
 * enough for matrix products. A *band* is the shortest contiguous stretch made of whole boxes; it
 * stays within `band_limit` entries unless a single box is longer. */
void cpr_natural_chunk(int order, const size_t *size, cpr_dtype dtype, size_t band_limit,
                       size_t *chunk);
/* The same within `piece`, of which it is a divisor wherever that is not the whole axis. */
void cpr_dividing_chunk(const cpr_layout *layout, const size_t *piece, size_t *chunk);
cpr_box cpr_grid_band(const cpr_grid *grid, const cpr_box *box);

/* The axis at which the box, seen as a matrix, is closest to square. */
int cpr_square_split(int order, const size_t *extent);

/* The box's contiguous runs within a dense array of `size`. */
typedef struct cpr_runs {
    const cpr_box *box;
    size_t stride[CPR_ORDER_LIMIT];
    int n_outer;
    size_t count, length;
} cpr_runs;

cpr_runs cpr_box_runs(const cpr_box *box, const size_t *size);
size_t cpr_run_start(const cpr_runs *runs, size_t n);

/* The box in the axes of another layout of the same tensor. `stride` gets, by those axes, the
 * strides of the original box's dense values. */
cpr_box cpr_box_reorder(const cpr_box *box, const cpr_layout *from, const cpr_layout *to,
                        size_t *stride);

/* How many indices of that axis two boxes have in common. */
static inline size_t cpr_box_overlap(const cpr_box *a, const cpr_box *b, int axis)
{
    return cpr_less(cpr_min(a->start[axis] + a->extent[axis], b->start[axis] + b->extent[axis]),
                    cpr_max(a->start[axis], b->start[axis]));
}

/* Copies what two boxes have in common. NULL strides mean dense. */
void cpr_box_copy(size_t element_bytes, const cpr_box *from_box, const void *from,
                  const cpr_box *to_box, void *to, const size_t *to_stride);

/* "[0:1, 250:375, 0:2000]", by mode. */
cpr_text cpr_box_text(const cpr_layout *layout, const cpr_box *box);
