/* A dense array read in place, through the back ends. */
#include "io/formats/dense.h"

#include <fcntl.h>
#include <xxhash.h>

#include "io/sys/memory.h"
#include "kernels/kernels.h"

typedef struct {
    cpr_source source;
    cpr_dense dense;
} file_source;

static cpr_extent run_extent(const file_source *self, const cpr_runs *runs, size_t n)
{
    size_t element_bytes = cpr_dtype_bytes(self->source.layout.dtype);
    return (cpr_extent){self->dense.offset + cpr_run_start(runs, n) * element_bytes,
                        runs->length * element_bytes};
}

static size_t locate(const cpr_source *source, size_t id, const cpr_box *box, cpr_extent *extents)
{
    (void)id;
    cpr_runs runs = cpr_box_runs(box, source->layout.size);
    for (size_t n = 0; n < runs.count; n++)
        extents[n] = run_extent((const file_source *)source, &runs, n);
    return runs.count;
}

static const void *decode(cpr_source *source, size_t id, const cpr_box *box, void *located,
                          void *scratch)
{
    (void)scratch;
    const file_source *self = (const file_source *)source;
    if (id + 1 == source->grid.n_boxes && !cpr_file_check_unchanged(source->file))
        return NULL;
    if (self->dense.big_endian)
        cpr_kernels_get()->swap_bytes(cpr_dtype_bytes(source->layout.dtype), located, box->entries);
    cpr_runs runs = cpr_box_runs(box, source->layout.size);
    for (size_t n = 0; source->gives_room_back && n < runs.count; n++) {
        cpr_extent spent = run_extent(self, &runs, n);
        (void)fallocate(source->file->fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                        (off_t)spent.offset, (off_t)spent.bytes);
    }
    return located;
}

uint64_t cpr_dense_identity(const cpr_file *file, const cpr_dense *dense)
{
    uint64_t facts[] = {file->bytes, (uint64_t)file->mtime_ns, dense->offset, dense->big_endian,
                        (uint64_t)dense->layout.mode[0]};
    return XXH3_64bits_withSeed(facts, sizeof facts, dense->detail);
}

cpr_source *cpr_dense_file_open(cpr_file *file, const cpr_dense *dense, bool consume)
{
    static const cpr_source_ops ops = {.locate = locate, .decode = decode};
    file_source *self = file ? cpr_alloc(file->context, 1, sizeof *self) : NULL;
    if (!self) {
        cpr_file_close(file);
        return NULL;
    }
    cpr_source *source = &self->source;
    *source = (cpr_source){.ops = &ops,
                           .context = file->context,
                           .name = file->path,
                           .format = dense->format,
                           .identity = cpr_dense_identity(file, dense),
                           .file = file};
    self->dense = *dense;
    source->gives_room_back = consume;
    if (!cpr_dense_check_size(file->context, file->path, &self->dense, file->bytes)) {
        cpr_source_close(source);
        return NULL;
    }
    const cpr_layout *layout = &self->dense.layout;
    size_t chunk[CPR_ORDER_LIMIT];
    cpr_natural_chunk(layout->order, layout->size, layout->dtype, CPR_HUGE, chunk);
    source->layout = *layout;
    cpr_grid_init(&source->grid, layout, chunk);
    cpr_box largest = cpr_grid_box(&source->grid, 0);
    source->max_extents = cpr_box_runs(&largest, layout->size).count;
    source->max_located_bytes = largest.entries * cpr_dtype_bytes(layout->dtype);
    return source;
}
