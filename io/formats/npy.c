#include "io/formats/dense.h"
#include "io/formats/npy_header.h"
#include "io/formats/open.h"
#include "io/sys/memory.h"

static bool read_exactly(cpr_stream *stream, void *buffer, size_t bytes)
{
    size_t got;
    return cpr_stream_read(stream, buffer, bytes, &got) &&
           (got == bytes || cpr_file_fail_short(stream->file, stream->position));
}

static bool read_header(cpr_stream *stream, cpr_dense *dense)
{
    cpr_context *context = stream->file->context;
    const char *name = stream->file->path;
    char *text = cpr_alloc(context, CPR_NPY_HEADER_LIMIT + CPR_NPY_PREFIX_BYTES, 1);
    size_t bytes = 0;
    cpr_npy_header header;
    bool ok = text && read_exactly(stream, text, CPR_NPY_PREFIX_BYTES) &&
              cpr_npy_header_bytes(context, name, text, &bytes) &&
              read_exactly(stream, text + CPR_NPY_PREFIX_BYTES, bytes - CPR_NPY_PREFIX_BYTES) &&
              cpr_npy_parse(context, name, text, bytes, &header);
    cpr_free(text);
    if (!ok)
        return false;
    if (header.text_length)
        return cpr_fail(context, CPR_BAD_INPUT, "%s holds strings, not numbers", name);
    *dense = (cpr_dense){.format = "npy", .big_endian = header.big_endian, .offset = bytes};
    return cpr_layout_init(context, name, &dense->layout, header.order, header.shape, header.dtype,
                           header.fortran_order);
}

static cpr_source *open_npy(cpr_stream *stream, const cpr_description *given)
{
    (void)given;
    cpr_dense dense;
    if (read_header(stream, &dense))
        return cpr_dense_open(stream, &dense);
    cpr_stream_close(stream);
    return NULL;
}

static bool is_npy(const cpr_stream *stream, const cpr_description *given)
{
    (void)given;
    return cpr_npy_has_magic(stream->head, stream->head_bytes);
}

const cpr_file_format cpr_numpy_format = {.name = "npy", .recognizes = is_npy, .open = open_npy};
