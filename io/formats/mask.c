#include "io/formats/mask.h"

#include <math.h>
#include <string.h>

#include "io/formats/open.h"
#include "io/formats/wrapper.h"
#include "io/shaping/restage.h"
#include "io/source/random_access.h"
#include "io/sys/memory.h"
#include "kernels/kernels.h"

/* A mask of which each box would read more than this many times its share is copied first. */
static const size_t WASTE_LIMIT = 8;

typedef struct {
    cpr_wrapper wrapper;
    cpr_source *mask;
    uint64_t mask_identity;
} masked;

static size_t marks_bytes(const cpr_source *source, const cpr_source *mask)
{
    return cpr_round_up(source->grid.box_entries * cpr_dtype_bytes(mask->layout.dtype), 64);
}

static bool convert(cpr_wrapper *wrapper, const cpr_box *box, const void *values, void *out,
                    void *scratch)
{
    enum { PIECE = 1024 };
    const cpr_source *inner = wrapper->inner;
    cpr_source *mask = ((masked *)wrapper)->mask;
    cpr_dtype mask_dtype = mask->layout.dtype;
    if (!cpr_source_read_box(mask, &inner->layout, box, scratch,
                             cpr_at(scratch, marks_bytes(inner, mask), 1)))
        return false;
    cpr_precision precision = cpr_dtype_precision(inner->layout.dtype);
    cpr_real(precision)->convert(inner->layout.dtype, values, out, box->entries);
    double marks[PIECE];
    for (size_t at = 0; at < box->entries; at += PIECE) {
        size_t count = cpr_min(PIECE, box->entries - at);
        cpr_real(CPR_DOUBLE)
            ->convert(mask_dtype, cpr_at(scratch, at, cpr_dtype_bytes(mask_dtype)), marks, count);
        for (size_t i = 0; precision == CPR_SINGLE && i < count; i++)
            ((float *)out)[at + i] = marks[i] != 0 ? NAN : ((float *)out)[at + i];
        for (size_t i = 0; precision == CPR_DOUBLE && i < count; i++)
            ((double *)out)[at + i] = marks[i] != 0 ? NAN : ((double *)out)[at + i];
    }
    return true;
}

static bool is_wasteful(const cpr_source *source, const cpr_source *mask)
{
    size_t stride[CPR_ORDER_LIMIT];
    cpr_box box = cpr_grid_box(&source->grid, 0);
    cpr_box region = cpr_box_reorder(&box, &source->layout, &mask->layout, stride);
    size_t read = cpr_grid_cover(&mask->grid, &region).entries * mask->grid.box_entries;
    return mask->serial || mask->spool || read > WASTE_LIMIT * box.entries;
}

typedef struct {
    cpr_restage restage;
    cpr_store_writer writer;
} copying;

static bool prepare_copy(void *user, size_t *other_bytes)
{
    copying *self = user;
    const cpr_restage *restage = &self->restage;
    *other_bytes = 2 * cpr_container_writer_bytes(restage->grid.n_boxes, 0);
    return cpr_store_writer_plan(&self->writer, restage->source->context, &restage->target,
                                 restage->grid.chunk, CPR_PACK_AUTO);
}

/* A store of the mask whose chunks are the source's boxes. Takes the mask. */
static cpr_source *aligned_copy(const cpr_source *source, cpr_source *mask)
{
    cpr_journal *journal = source->context->journal;
    source->context->journal = NULL;
    copying self = {
        .restage = {.source = mask, .target = source->layout, .chunk = source->grid.chunk}};
    self.restage.target.dtype = mask->layout.dtype;
    cpr_pass pass = {.phase = "arranging the mask", .consumers = {&self.writer.consumer}};
    cpr_output *output = cpr_scratch_open(source->context, NULL);
    bool ok = output &&
              cpr_restage_choose(&self.restage, prepare_copy, &self, &pass, "arranging the mask") &&
              cpr_store_writer_open(&self.writer, output, 0) &&
              cpr_restage_run(&self.restage, &pass, NULL, NULL) &&
              cpr_container_finish(&self.writer.container);
    cpr_container_writer_close(&self.writer.container);
    cpr_store *store = ok ? cpr_store_open(cpr_output_reopen(output)) : NULL;
    cpr_output_close(output);
    cpr_source_close(mask);
    source->context->journal = journal;
    return store ? &store->source : NULL;
}

static void close_mask(cpr_wrapper *wrapper)
{
    cpr_source_close(((masked *)wrapper)->mask);
}

static cpr_source *rewrap(cpr_wrapper *wrapper, cpr_source *inner);

/* Takes both, even on failure. */
static cpr_source *wrap(cpr_source *source, cpr_source *mask, uint64_t mask_identity)
{
    static const cpr_wrapper_ops ops = {.convert = convert, .rewrap = rewrap, .close = close_mask};
    if (mask && is_wasteful(source, mask))
        mask = aligned_copy(source, mask);
    masked *self = mask ? cpr_alloc(source->context, 1, sizeof *self) : NULL;
    if (!self) {
        cpr_source_close(mask);
        cpr_source_close(source);
        return NULL;
    }
    self->mask = mask;
    self->mask_identity = mask_identity;
    return cpr_wrap(&self->wrapper, &ops, source,
                    cpr_precision_dtype(cpr_dtype_precision(source->layout.dtype)), mask_identity,
                    marks_bytes(source, mask) + cpr_read_box_bytes(mask));
}

static cpr_source *rewrap(cpr_wrapper *wrapper, cpr_source *inner)
{
    masked *self = (masked *)wrapper;
    cpr_source *mask = self->mask;
    self->mask = NULL;
    return wrap(inner, mask, self->mask_identity);
}

static cpr_source *open_mask(const cpr_source *source, const char *path)
{
    cpr_context *context = source->context;
    const cpr_layout *layout = &source->layout;
    cpr_description given = {.path = path};
    cpr_source *mask = cpr_source_open(context, &given);
    if (mask || context->failure != CPR_BAD_CALL || strcmp(source->format, "raw") != 0)
        return mask;
    cpr_forget_failure(context);
    given = (cpr_description){.path = path,
                              .order = layout->order,
                              .has_dtype = true,
                              .dtype = CPR_U8,
                              .fortran_order = layout->mode[0] != 0};
    cpr_layout_by_mode(layout, layout->size, given.shape);
    return cpr_source_open(context, &given);
}

static bool check_mask(const cpr_source *source, cpr_source *mask)
{
    cpr_text theirs = cpr_layout_text(&mask->layout), ours = cpr_layout_text(&source->layout);
    if (mask->spool || cpr_source_is_mixed(mask))
        return cpr_fail(source->context, CPR_BAD_CALL,
                        "the mask cannot be a pipe or a mixed store");
    return strcmp(theirs.text, ours.text) == 0 ||
           cpr_fail(source->context, CPR_BAD_INPUT, "the mask %s has shape %s, but %s has shape %s",
                    mask->name, theirs.text, source->name, ours.text);
}

cpr_source *cpr_apply_mask(cpr_source *source, const char *mask_path)
{
    cpr_source *mask = NULL;
    if (source->unsized)
        cpr_record_failure(source->context, CPR_BAD_CALL,
                           "with --mask, give the whole --shape rather than -1");
    else
        mask = open_mask(source, mask_path);
    if (mask && !check_mask(source, mask)) {
        cpr_source_close(mask);
        mask = NULL;
    }
    return wrap(source, mask, mask ? mask->identity : 0);
}
