#include "io/formats/mat/variable.h"

#include <errno.h>

static bool fail_no_memory(const cpr_file *file)
{
    return cpr_fail_errno(file->context, ENOMEM, "cannot decompress %s", file->path);
}

bool cpr_mat_variable_begin(cpr_mat_variable *self, cpr_mat_extent extent)
{
    self->extent = extent;
    self->input_offset = extent.start;
    self->inflated_bytes = self->zlib.avail_in = 0;
    self->has_ended = false;
    return !extent.is_compressed ||
           (self->zlib.state ? inflateReset(&self->zlib) : inflateInit(&self->zlib)) == Z_OK ||
           fail_no_memory(self->file);
}

/* The first read is short, since a listing needs only an array's header. */
static bool refill(cpr_mat_variable *self)
{
    size_t room = self->input_offset == self->extent.start ? CPR_KIB : sizeof self->input;
    size_t bytes = cpr_min(room, self->extent.end - self->input_offset);
    if (!cpr_file_read_at(self->file, self->input, bytes, self->input_offset))
        return false;
    self->input_offset += bytes;
    self->zlib.next_in = self->input;
    self->zlib.avail_in = (uInt)bytes;
    return true;
}

/* *got is less than `bytes` only where the stream or its input ends. */
static bool inflate_next(cpr_mat_variable *self, void *buffer, size_t bytes, size_t *got)
{
    z_stream *zlib = &self->zlib;
    int result = Z_OK;
    for (*got = 0; *got < bytes && !self->has_ended && result != Z_BUF_ERROR;) {
        if (zlib->avail_in == 0 && !refill(self))
            return false;
        zlib->next_out = (Bytef *)buffer + *got;
        zlib->avail_out = (uInt)cpr_min(bytes - *got, CPR_GIB);
        result = inflate(zlib, Z_NO_FLUSH);
        if (result == Z_MEM_ERROR)
            return fail_no_memory(self->file);
        if (result != Z_OK && result != Z_STREAM_END && result != Z_BUF_ERROR)
            return cpr_mat_fail(self->file, zlib->msg ? zlib->msg : "invalid compressed data");
        self->has_ended = result == Z_STREAM_END;
        *got = (size_t)(zlib->next_out - (Bytef *)buffer);
    }
    self->inflated_bytes += *got;
    return true;
}

/* Stops early at the end. */
static bool inflate_until(cpr_mat_variable *self, uint64_t position)
{
    char skipped[32 * CPR_KIB];
    for (size_t got = 1; self->inflated_bytes < position && got > 0;)
        if (!inflate_next(self, skipped, cpr_min(sizeof skipped, position - self->inflated_bytes),
                          &got) ||
            !cpr_report_waiting(self->file->context))
            return false;
    return true;
}

bool cpr_mat_variable_read(cpr_mat_variable *self, void *buffer, size_t bytes, uint64_t position)
{
    const cpr_mat_extent *extent = &self->extent;
    size_t got = 0;
    if (!extent->is_compressed && position + bytes <= extent->end - extent->start)
        return cpr_file_read_at(self->file, buffer, bytes, extent->start + position);
    if (extent->is_compressed &&
        !(inflate_until(self, position) && inflate_next(self, buffer, bytes, &got)))
        return false;
    return got == bytes || cpr_mat_fail(self->file, "a variable ends too soon");
}

bool cpr_mat_variable_finish(cpr_mat_variable *self, uint64_t declared_bytes)
{
    if (!self->extent.is_compressed)
        return true;
    /* Some writers flush the stream but never end it, which MATLAB and SciPy accept. */
    return inflate_until(self, UINT64_MAX) &&
           (self->has_ended || self->inflated_bytes == declared_bytes ||
            cpr_mat_fail(self->file, "a variable ends too soon"));
}

void cpr_mat_variable_release(cpr_mat_variable *self)
{
    inflateEnd(&self->zlib);
}
