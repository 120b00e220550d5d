#include "io/source/random_access.h"

static size_t extents_bytes(const cpr_source *source)
{
    return cpr_round_up(source->max_extents * sizeof(cpr_extent), 64);
}

static size_t located_bytes(const cpr_source *source)
{
    return cpr_round_up(source->max_located_bytes, 64);
}

size_t cpr_read_box_bytes(const cpr_source *source)
{
    return extents_bytes(source) + located_bytes(source) + source->scratch_bytes;
}

static const void *fetch(cpr_source *source, size_t id, const cpr_box *box, void *scratch)
{
    cpr_extent *extents = scratch;
    char *located = (char *)scratch + extents_bytes(source), *to = located;
    size_t n_extents = source->ops->locate ? source->ops->locate(source, id, box, extents) : 0;
    for (size_t i = 0; i < n_extents; to += extents[i++].bytes)
        if (!cpr_file_read_at(source->file, to, extents[i].bytes, extents[i].offset))
            return NULL;
    return source->ops->decode(source, id, box, n_extents ? located : NULL,
                               located + located_bytes(source));
}

bool cpr_source_read_box(cpr_source *source, const cpr_layout *layout, const cpr_box *box,
                         void *out, void *scratch)
{
    size_t stride[CPR_ORDER_LIMIT];
    cpr_box region = cpr_box_reorder(box, layout, &source->layout, stride);
    cpr_box cover = cpr_grid_cover(&source->grid, &region);
    for (size_t n = 0; n < cover.entries; n++) {
        size_t id = cpr_grid_covered_id(&source->grid, &cover, n);
        if (id == CPR_NO_BOX)
            continue;
        cpr_box part = cpr_grid_box(&source->grid, id);
        const void *values = fetch(source, id, &part, scratch);
        if (!values)
            return false;
        cpr_box_copy(cpr_dtype_bytes(source->layout.dtype), &part, values, &region, out, stride);
    }
    return true;
}
