/* MATLAB v5 and v7 files. An array is read in place if it can be, and otherwise as a stream that
 * inflates and widens it once in each pass. */
#include <math.h>
#include <string.h>

#include "io/formats/byte_order.h"
#include "io/formats/dense.h"
#include "io/formats/mat/catalog.h"
#include "io/formats/open.h"
#include "io/sys/memory.h"
#include "kernels/kernels.h"

enum { VERSION_OFFSET = 124, ENDIAN_OFFSET = 126, PIECE = 4096 };

/* The chosen array's values, in the type of its class. */
typedef struct {
    cpr_stream stream;
    cpr_mat_variable reader;
    cpr_mat_array array;
    size_t entries_read;
    /* For widening: `piece` holds the stored values, and then the wide ones from `at` to `end`. */
    size_t at, end;
    uint64_t piece[PIECE];
    double reals[PIECE];
} value_stream;

static bool is_widened(const cpr_mat_array *array)
{
    return array->stored_dtype != array->layout.dtype;
}

static bool read_stored(value_stream *self, void *buffer, size_t count)
{
    const cpr_mat_array *array = &self->array;
    size_t element_bytes = cpr_dtype_bytes(array->stored_dtype);
    uint64_t position = array->position + self->entries_read * element_bytes;
    if (!cpr_mat_variable_read(&self->reader, buffer, count * element_bytes, position))
        return false;
    if (self->reader.big_endian)
        cpr_kernels_get()->swap_bytes(element_bytes, buffer, count);
    self->entries_read += count;
    return self->entries_read < cpr_layout_entries(&array->layout) ||
           cpr_mat_variable_finish(&self->reader, array->variable_bytes);
}

static bool store_integers(const double *reals, size_t count, cpr_dtype dtype, void *out)
{
    size_t bytes = cpr_dtype_bytes(dtype);
    bool is_signed = cpr_dtype_kind(dtype) == 'i';
    /* Beyond 2^53, the way through a double may have rounded the value. */
    double bound = ldexp(1, (int)cpr_min(8 * bytes - is_signed, 53));
    for (size_t i = 0; i < count; i++) {
        if (!(reals[i] >= (is_signed ? -bound : 0) && reals[i] < bound))
            return false;
        int64_t whole = (int64_t)reals[i];
        if ((double)whole != reals[i])
            return false;
        memcpy(cpr_at(out, i, bytes), &whole, bytes);
    }
    return true;
}

static bool next_piece(value_stream *self, size_t count)
{
    cpr_dtype dtype = self->array.layout.dtype;
    if (!read_stored(self, self->piece, count))
        return false;
    self->at = 0;
    self->end = count * cpr_dtype_bytes(dtype);
    if (!is_widened(&self->array))
        return true;
    cpr_real(CPR_DOUBLE)->convert(self->array.stored_dtype, self->piece, self->reals, count);
    if (cpr_dtype_kind(dtype) != 'f')
        return store_integers(self->reals, count, dtype, self->piece) ||
               cpr_mat_fail(self->stream.file, "a value does not fit its array's class");
    cpr_real(cpr_dtype_precision(dtype))->convert(CPR_F64, self->reals, self->piece, count);
    return true;
}

static bool read_values(cpr_stream *stream, void *buffer, size_t bytes, size_t *got)
{
    value_stream *self = (value_stream *)stream;
    size_t entries = cpr_layout_entries(&self->array.layout);
    for (*got = 0; *got < bytes && (self->at < self->end || self->entries_read < entries);) {
        if (self->at == self->end &&
            !next_piece(self, cpr_min(PIECE, entries - self->entries_read)))
            return false;
        size_t taken = cpr_min(bytes - *got, self->end - self->at);
        memcpy((char *)buffer + *got, (char *)self->piece + self->at, taken);
        self->at += taken;
        *got += taken;
    }
    return true;
}

static bool rewind_values(cpr_stream *stream)
{
    value_stream *self = (value_stream *)stream;
    self->entries_read = self->at = self->end = 0;
    return cpr_mat_variable_begin(&self->reader, self->array.variable);
}

static void close_values(cpr_stream *stream)
{
    cpr_mat_variable_release(&((value_stream *)stream)->reader);
}

static bool has_version_5(const cpr_stream *stream)
{
    const unsigned char *mark = stream->head + VERSION_OFFSET;
    return stream->head_bytes >= CPR_MAT_HEADER_BYTES &&
           (memcmp(mark, "\0\1IM", 4) == 0 || memcmp(mark, "\1\0MI", 4) == 0);
}

/* Version 4 has no magic: five integers (type, rows, columns, is complex, name's length) and then
 * the name. */
static bool is_version_4(const cpr_stream *stream)
{
    enum { COMPLEX_OFFSET = 12, LENGTH_OFFSET = 16, NAME_OFFSET = 20 };
    const unsigned char *head = stream->head;
    for (int big_endian = 0; big_endian < 2 && stream->head_bytes > NAME_OFFSET; big_endian++) {
        uint64_t type = cpr_load_unsigned(head, 4, big_endian);
        uint64_t length = cpr_load_unsigned(head + LENGTH_OFFSET, 4, big_endian);
        if (type < 5000 && type % 1000 <= 52 && type % 10 <= 2 &&
            cpr_load_unsigned(head + COMPLEX_OFFSET, 4, big_endian) <= 1 && length >= 2 &&
            NAME_OFFSET + length <= stream->head_bytes &&
            strnlen((const char *)head + NAME_OFFSET, length) == length - 1)
            return true;
    }
    return false;
}

static bool check_header(const cpr_stream *stream)
{
    cpr_file *file = stream->file;
    if (has_version_5(stream))
        return true;
    if (is_version_4(stream))
        return cpr_fail(file->context, CPR_BAD_INPUT,
                        "%s is a MATLAB v4 file, which cprand does not read: save it with -v7",
                        file->path);
    if (stream->head_bytes < CPR_MAT_HEADER_BYTES)
        return cpr_file_fail_short(file, stream->head_bytes);
    return cpr_mat_fail(file, "its header has no valid version");
}

static cpr_source *open_array(value_stream *self)
{
    const cpr_mat_array *array = &self->array;
    uint64_t offset = array->variable.start + array->position;
    cpr_dense dense = {.format = "mat", .layout = array->layout};
    if (array->variable.is_compressed || is_widened(array)) {
        dense.detail = array->variable.start << 32 ^ offset;
        return cpr_dense_open(&self->stream, &dense);
    }
    dense.offset = offset;
    dense.big_endian = self->reader.big_endian;
    dense.may_have_trailer = true;
    return cpr_dense_file_open(cpr_stream_release(&self->stream), &dense, false);
}

static cpr_source *open_mat(cpr_stream *stream, const cpr_description *given)
{
    static const cpr_stream_ops ops = {read_values, rewind_values, close_values};
    value_stream *self =
        check_header(stream) ? cpr_alloc(stream->file->context, 1, sizeof *self) : NULL;
    if (!self) {
        cpr_stream_close(stream);
        return NULL;
    }
    self->reader.big_endian = stream->head[ENDIAN_OFFSET] == 'M';
    self->reader.file = self->stream.file = cpr_stream_release(stream);
    self->stream.ops = &ops;
    if (cpr_mat_choose(&self->reader, given->variable, &self->array) &&
        rewind_values(&self->stream))
        return open_array(self);
    cpr_stream_close(&self->stream);
    return NULL;
}

static bool is_mat(const cpr_stream *stream, const cpr_description *given)
{
    static const char title[] = "MATLAB 5.0 MAT-file";
    return has_version_5(stream) ||
           (stream->head_bytes >= strlen(title) &&
            memcmp(stream->head, title, strlen(title)) == 0) ||
           (!given->order && cpr_has_extension(stream->file->path, ".mat") && is_version_4(stream));
}

const cpr_file_format cpr_mat_format = {.name = "mat",
                                        .recognizes = is_mat,
                                        .open = open_mat,
                                        .needs_file = true,
                                        .has_variables = true};
