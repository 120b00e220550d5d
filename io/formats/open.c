#include "io/formats/open.h"

#include "io/formats/dense.h"
#include "io/formats/npy.h"
#include "io/formats/npy_header.h"
#include "io/store/store.h"

static cpr_source *open_dump(cpr_stream *stream, const cpr_description *given)
{
    cpr_context *context = stream->file->context;
    const char *name = stream->file->path;
    cpr_dense dense = {.format = "raw",
                       .big_endian = given->big_endian,
                       .offset = given->offset,
                       .unsized = given->unsized,
                       .described_by_user = true};
    if (stream->head_bytes == 0)
        cpr_record_failure(context, CPR_BAD_INPUT, "%s is empty", name);
    else if (!given->order && !given->has_dtype)
        cpr_record_failure(context,
                           cpr_has_extension(name, ".cprs") || cpr_has_extension(name, ".npy")
                               ? CPR_DAMAGED
                               : CPR_BAD_CALL,
                           "%s is in no format that cprand knows, or its header is damaged; if it "
                           "is a headerless dump, give its --shape and --dtype",
                           name);
    else if (!given->order || !given->has_dtype)
        cpr_record_failure(context, CPR_BAD_CALL, "%s has no header, so it needs %s too", name,
                           given->order ? "--dtype" : "--shape");
    else if (cpr_layout_init(context, name, &dense.layout, given->order, given->shape, given->dtype,
                             given->fortran_order))
        return cpr_dense_open(stream, &dense);
    cpr_stream_close(stream);
    return NULL;
}

static cpr_source *open_store(cpr_stream *stream)
{
    cpr_file *file = stream->file;
    stream->file = NULL;
    cpr_stream_close(stream);
    cpr_store *store = cpr_store_open(file);
    return store ? &store->source : NULL;
}

/* A header wins over the user's description, but never silently. */
static bool check_agreement(const cpr_source *source, const cpr_description *given)
{
    const cpr_layout *layout = &source->layout;
    size_t shape[CPR_ORDER_LIMIT];
    cpr_layout_by_mode(layout, layout->size, shape);
    bool agrees = (!given->order || given->order == layout->order) &&
                  (!given->has_dtype || given->dtype == layout->dtype) && !given->big_endian &&
                  (!given->fortran_order || layout->mode[0] != 0);
    for (int mode = given->unsized; agrees && mode < given->order; mode++)
        agrees = shape[mode] == given->shape[mode];
    return agrees || cpr_fail(source->context, CPR_BAD_CALL,
                              "%s has a header (%s: %s, %s): leave out --shape, --dtype, --order "
                              "and --endian, which describe a headerless dump",
                              source->name, source->format, cpr_layout_text(layout).text,
                              cpr_dtype_name(layout->dtype));
}

cpr_source *cpr_source_open(cpr_context *context, const cpr_description *description)
{
    cpr_stream *stream = cpr_stream_open(cpr_file_open(context, description->path));
    if (!stream || !cpr_stream_peek(stream)) {
        cpr_stream_close(stream);
        return NULL;
    }
    cpr_source *source;
    /* An offset says that the user means to skip the header. */
    if (description->offset == 0 && cpr_store_has_magic(stream->head, stream->head_bytes))
        source = open_store(stream);
    else if (description->offset == 0 && cpr_npy_has_magic(stream->head, stream->head_bytes))
        source = cpr_npy_open(stream);
    else
        return open_dump(stream, description);
    if (source && check_agreement(source, description))
        return source;
    cpr_source_close(source);
    return NULL;
}
