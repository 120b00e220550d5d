#include "io/formats/tiff/pages.h"

#ifdef CPRAND_TIFF_SONAME

#include <string.h>
#include <xxhash.h>

#include "io/formats/blocked.h"
#include "io/formats/format.h"
#include "io/formats/tiff/decoder.h"
#include "io/formats/tiff/samples.h"
#include "io/sys/memory.h"

/* The resident code of libtiff, its codecs and expat. */
static const size_t CODE_BYTES = 3 * CPR_MIB;
static const size_t BAND_BYTES = 256 * CPR_KIB;

typedef struct {
    cpr_blocked blocked;
    cpr_tiff tiff;
    cpr_tiff_series series;
    cpr_tiff_pixels pixels;
    uint64_t absent;
    /* A *plane* is a page, or one sample of a planar page. The first axes count planes. */
    size_t planes_a_page, pixel_samples;
    int n_plane_axes, row_axis, column_axis; /* -1 where a size of 1 has no axis */
    size_t rows_bytes, packed_bytes;
    pthread_mutex_t lock;
    cpr_tiff_decoder *idle; /* at most one for each thread */
} page_source;

/* Of a plane, in pixels. */
typedef struct {
    size_t top, bottom, left, right;
} window;

/* The most that any page calls for. */
typedef struct {
    size_t rows, columns, decoder_bytes;
    bool is_in_order;
    uint64_t offset; /* of all the samples, if they are one plain array, and otherwise 0 */
} demands;

static cpr_tiff_decoder *take_decoder(page_source *self, size_t page)
{
    pthread_mutex_lock(&self->lock);
    cpr_tiff_decoder **link = &self->idle;
    while (*link && (*link)->page != page && (*link)->next)
        link = &(*link)->next;
    cpr_tiff_decoder *decoder = *link;
    if (decoder)
        *link = decoder->next;
    pthread_mutex_unlock(&self->lock);
    if (decoder && decoder->page == page)
        return decoder;
    cpr_tiff_decoder_close(decoder);
    return cpr_tiff_decoder_open(&self->tiff, page);
}

static void return_decoder(page_source *self, cpr_tiff_decoder *decoder)
{
    pthread_mutex_lock(&self->lock);
    decoder->next = self->idle;
    self->idle = decoder;
    pthread_mutex_unlock(&self->lock);
}

static size_t rows_at_once(const cpr_tiff_decoder *decoder)
{
    return decoder->access == CPR_TIFF_WHOLE ? decoder->rows
                                             : cpr_max(BAND_BYTES / decoder->row_bytes, 1);
}

/* Copies `part`, which lies in one segment, into `out`, which holds `whole`. */
static bool read_part(const page_source *self, cpr_tiff_decoder *decoder, size_t sample,
                      const window *part, const window *whole, void *out,
                      const cpr_tiff_buffers *buffers)
{
    cpr_dtype dtype = self->blocked.source.layout.dtype;
    size_t element_bytes = cpr_dtype_bytes(dtype), samples = self->pixel_samples;
    size_t segment = (sample * decoder->n_down + part->top / decoder->rows) * decoder->n_across +
                     part->left / decoder->columns;
    size_t count = (part->right - part->left) * samples;
    const unsigned char *rows;
    if (!cpr_tiff_decode(decoder, segment, part->top % decoder->rows, part->bottom - part->top,
                         buffers, &rows))
        return false;
    for (size_t y = part->top; y < part->bottom; y++) {
        size_t pixel = (y - whole->top) * (whole->right - whole->left) + part->left - whole->left;
        void *to = cpr_at(out, pixel * samples, element_bytes);
        if (rows)
            cpr_tiff_unpack(rows + (y - part->top) * decoder->row_bytes,
                            part->left % decoder->columns * samples, count, self->pixels.bits,
                            decoder->is_big_endian, dtype, to);
        for (size_t i = 0; !rows && i < count; i++)
            memcpy(cpr_at(to, i, element_bytes), &self->absent, element_bytes);
    }
    return true;
}

static bool read_plane(page_source *self, size_t plane, const window *whole, void *out,
                       const cpr_tiff_buffers *buffers)
{
    cpr_tiff_decoder *decoder = take_decoder(self, self->series.pages[plane / self->planes_a_page]);
    bool ok = decoder != NULL;
    window part;
    for (part.top = whole->top; ok && part.top < whole->bottom; part.top = part.bottom) {
        part.bottom = cpr_min(cpr_min(part.top + rows_at_once(decoder), whole->bottom),
                              cpr_round_up(part.top + 1, decoder->rows));
        for (part.left = whole->left; ok && part.left < whole->right; part.left = part.right) {
            part.right = cpr_min(cpr_round_up(part.left + 1, decoder->columns), whole->right);
            ok = read_part(self, decoder, plane % self->planes_a_page, &part, whole, out, buffers);
        }
    }
    if (ok)
        return_decoder(self, decoder);
    else
        cpr_tiff_decoder_close(decoder);
    return ok;
}

static bool read_box(cpr_blocked *blocked, const cpr_box *box, void *out, void *scratch)
{
    page_source *self = (page_source *)blocked;
    const cpr_layout *layout = &blocked->source.layout;
    cpr_tiff_buffers buffers = {scratch, cpr_at(scratch, self->rows_bytes, 1), self->rows_bytes,
                                self->packed_bytes};
    window whole = {.bottom = 1, .right = 1};
    if (self->row_axis >= 0) {
        whole.top = box->start[self->row_axis];
        whole.bottom = whole.top + box->extent[self->row_axis];
    }
    if (self->column_axis >= 0) {
        whole.left = box->start[self->column_axis];
        whole.right = whole.left + box->extent[self->column_axis];
    }
    size_t n_planes = cpr_product(box->extent, 0, self->n_plane_axes);
    size_t plane_bytes = box->entries / n_planes * cpr_dtype_bytes(layout->dtype);
    for (size_t n = 0; n < n_planes; n++) {
        size_t plane = 0, stride = 1, rest = n;
        for (int axis = self->n_plane_axes - 1; axis >= 0; axis--) {
            plane += (box->start[axis] + rest % box->extent[axis]) * stride;
            rest /= box->extent[axis];
            stride *= layout->size[axis];
        }
        if (!read_plane(self, plane, &whole, cpr_at(out, n, plane_bytes), &buffers))
            return false;
    }
    return cpr_file_check_unchanged(self->tiff.file);
}

static void close_pages(cpr_blocked *blocked)
{
    page_source *self = (page_source *)blocked;
    while (self->idle) {
        cpr_tiff_decoder *decoder = self->idle;
        self->idle = decoder->next;
        cpr_tiff_decoder_close(decoder);
    }
    pthread_mutex_destroy(&self->lock);
    cpr_free(self->tiff.pages);
    cpr_free(self->series.pages);
}

static bool survey_pages(page_source *self, demands *most)
{
    const cpr_layout *layout = &self->blocked.source.layout;
    size_t page_bytes = cpr_layout_bytes(layout) / self->series.n_images;
    bool is_plain = self->pixels.bits == 8 * cpr_dtype_bytes(layout->dtype);
    *most = (demands){0};
    for (size_t i = 0; i < self->series.n_pages; i++) {
        cpr_tiff_decoder *decoder = take_decoder(self, self->series.pages[i]);
        cpr_tiff_needs needs;
        if (!decoder)
            return false;
        return_decoder(self, decoder);
        if (!cpr_tiff_survey(decoder, &needs) || !cpr_report_waiting(self->tiff.file->context))
            return false;
        most->rows = cpr_max(most->rows, decoder->access == CPR_TIFF_WHOLE ? decoder->rows : 1);
        most->columns = cpr_max(most->columns, decoder->columns);
        most->decoder_bytes = cpr_max(most->decoder_bytes, needs.library_bytes);
        most->is_in_order |= decoder->access == CPR_TIFF_ROWS_IN_ORDER;
        most->offset = i == 0 ? needs.offset : most->offset;
        is_plain &= needs.offset == most->offset + i * page_bytes;
        self->rows_bytes =
            cpr_max(self->rows_bytes, cpr_times(rows_at_once(decoder), decoder->row_bytes));
        self->packed_bytes = cpr_max(self->packed_bytes, needs.packed_bytes);
    }
    most->offset = is_plain ? most->offset : 0;
    return true;
}

/* Moves n_plane_axes back past the axis of this size, and returns that. */
static int claim_axis(page_source *self, size_t size)
{
    if (size == 1)
        return -1;
    do
        self->n_plane_axes--;
    while (self->blocked.source.layout.size[self->n_plane_axes] == 1);
    return self->n_plane_axes;
}

static void plan_blocks(page_source *self, const demands *most)
{
    cpr_source *source = &self->blocked.source;
    size_t block[CPR_ORDER_LIMIT];
    self->planes_a_page = self->pixels.is_planar ? self->pixels.samples : 1;
    self->pixel_samples = self->pixels.samples / self->planes_a_page;
    self->n_plane_axes = source->layout.order;
    int sample_axis = claim_axis(self, self->pixel_samples);
    self->column_axis = claim_axis(self, self->pixels.width);
    self->row_axis = claim_axis(self, self->pixels.height);
    for (int axis = 0; axis < source->layout.order; axis++)
        block[axis] = axis == sample_axis         ? self->pixel_samples
                      : axis == self->column_axis ? most->columns
                      : axis == self->row_axis    ? most->rows
                                                  : 1;
    /* The room for decoders goes by the budget, since plans must not depend on the threads. */
    const cpr_context *context = source->context;
    size_t room = cpr_min(cpr_times(most->decoder_bytes, (size_t)context->most_threads),
                          context->budget_bytes / 8);
    cpr_blocked_plan(&self->blocked, block, cpr_round_up(self->rows_bytes + self->packed_bytes, 64),
                     !most->is_in_order &&
                         cpr_times(most->decoder_bytes, (size_t)context->threads) <= room);
    cpr_source_reserve(source,
                       CODE_BYTES + cpr_max(most->decoder_bytes, most->is_in_order ? 0 : room));
    size_t list_bytes = self->series.n_pages * sizeof *self->series.pages;
    source->identity =
        cpr_identity_add(XXH3_64bits(self->series.pages, list_bytes), source->file, NULL);
}

/* Closes `self`. */
static cpr_source *open_in_place(page_source *self, uint64_t offset)
{
    cpr_source *source = cpr_blocked_bypass(&self->blocked, offset, self->tiff.is_big_endian);
    if (source)
        cpr_source_reserve(source, CODE_BYTES);
    return source;
}

/* Where one directory stands for many images, they follow its own, with no directory among them. */
static bool check_images(const page_source *self, uint64_t offset)
{
    const cpr_tiff *tiff = &self->tiff;
    size_t bytes = cpr_layout_bytes(&self->blocked.source.layout);
    if (self->series.n_images == self->series.n_pages)
        return true;
    bool ok = offset > 0 && bytes <= cpr_less(tiff->file->bytes, offset);
    for (size_t i = 0; ok && i < tiff->n_pages; i++)
        ok = tiff->pages[i].offset < offset || tiff->pages[i].offset >= offset + bytes;
    return ok || cpr_fail(tiff->file->context, CPR_DAMAGED,
                          "%s is truncated, or its description is wrong: that calls for %zu "
                          "images, which are not all there; " CPR_TIFF_PLAIN_ADVICE,
                          tiff->file->path, self->series.n_images);
}

cpr_source *cpr_tiff_pages_open(const cpr_tiff *tiff, const cpr_tiff_series *series,
                                cpr_dtype dtype, uint64_t absent)
{
    static const cpr_blocked_ops ops = {.read = read_box, .close = close_pages};
    cpr_context *context = tiff->file->context;
    page_source *self = cpr_alloc(context, 1, sizeof *self);
    if (!self) {
        cpr_free(tiff->pages);
        cpr_free(series->pages);
        cpr_file_close(tiff->file);
        return NULL;
    }
    *self = (page_source){.tiff = *tiff,
                          .series = *series,
                          .pixels = tiff->pages[series->pages[0]].pixels,
                          .absent = absent};
    pthread_mutex_init(&self->lock, NULL);
    cpr_blocked_init(&self->blocked, context, &ops, "tiff", tiff->file);
    cpr_source *source = &self->blocked.source;
    demands most;
    if (!cpr_layout_init(context, source->name, &source->layout, series->order, series->shape,
                         dtype, false) ||
        !survey_pages(self, &most) || !check_images(self, most.offset)) {
        cpr_source_close(source);
        return NULL;
    }
    if (most.offset > 0)
        return open_in_place(self, most.offset);
    plan_blocks(self, &most);
    return source;
}

#endif
