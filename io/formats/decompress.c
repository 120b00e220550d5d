/* gzip and zstd, as streams over other streams. Members or frames follow one another, and each
 * one's checksum is checked at its end. */
#include <errno.h>
#include <string.h>
#include <zlib.h>
#include <zstd.h>
#include <zstd_errors.h>

#include "io/formats/open.h"
#include "io/sys/memory.h"

enum { INPUT_BYTES = 128 * 1024, FRAME_HEADER_LIMIT = 18, WINDOW_LOG_LIMIT = 31 };
/* Enough for levels up to 19. It is always set aside, since a later frame may need more than the
 * first, and by then the rest of the budget is in use. */
static const size_t USUAL_WINDOW_BYTES = 8 * CPR_MIB;
static const size_t ZSTD_STATE_BYTES = 640 * CPR_KIB;

typedef struct {
    cpr_stream stream;
    cpr_stream *inner; /* which shares `file` */
    z_stream gzip;
    ZSTD_DCtx *zstd; /* NULL for gzip */
    size_t reserved_bytes;
    bool is_within_member;
    size_t at, end;
    unsigned char input[INPUT_BYTES];
} decompressor;

static bool is_gzip(const unsigned char *start, size_t bytes)
{
    enum { RESERVED_FLAGS = 0xe0 };
    return bytes >= 4 && memcmp(start, "\x1f\x8b\x08", 3) == 0 && !(start[3] & RESERVED_FLAGS);
}

static uint32_t magic_number(const unsigned char *start, size_t bytes)
{
    uint32_t magic = 0;
    memcpy(&magic, start, cpr_min(bytes, sizeof magic));
    return magic;
}

bool cpr_is_compressed(const cpr_stream *stream)
{
    uint32_t magic = magic_number(stream->head, stream->head_bytes);
    return is_gzip(stream->head, stream->head_bytes) || magic == ZSTD_MAGICNUMBER ||
           (magic & ZSTD_MAGIC_SKIPPABLE_MASK) == ZSTD_MAGIC_SKIPPABLE_START;
}

static bool fail_damaged(const decompressor *self, const char *cause)
{
    const cpr_file *file = self->stream.file;
    return cpr_fail(file->context, CPR_DAMAGED, "%s is damaged (%s: %s): copy it again", file->path,
                    self->zstd ? "zstd" : "gzip", cause);
}

static bool fail_no_memory(const decompressor *self)
{
    const cpr_file *file = self->stream.file;
    return cpr_fail_errno(file->context, ENOMEM, "cannot decompress %s", file->path);
}

/* Keeps a whole frame header in view, unless the input ends first. */
static bool refill(decompressor *self)
{
    size_t kept = self->end - self->at, got;
    if (kept >= FRAME_HEADER_LIMIT)
        return true;
    memmove(self->input, self->input + self->at, kept);
    self->at = 0;
    self->end = kept;
    if (!cpr_stream_read(self->inner, self->input + kept, INPUT_BYTES - kept, &got))
        return false;
    self->end += got;
    return true;
}

/* RFC 8878, section 3.1.1.1. zstd's own function for this is not in its stable interface. */
static size_t window_bytes(const unsigned char *frame, size_t bytes)
{
    enum { DESCRIPTOR = 4, WINDOW = 5, SINGLE_SEGMENT = 0x20 };
    if (bytes <= WINDOW || magic_number(frame, bytes) != ZSTD_MAGICNUMBER)
        return 0;
    unsigned long long content = ZSTD_getFrameContentSize(frame, bytes);
    if (content == ZSTD_CONTENTSIZE_ERROR)
        return 0;
    size_t base = CPR_KIB << (frame[WINDOW] >> 3), window = base + base / 8 * (frame[WINDOW] & 7);
    return cpr_min(frame[DESCRIPTOR] & SINGLE_SEGMENT ? CPR_HUGE : window, content);
}

/* The first frame's need is only reserved, so that whoever plans the work can name the least
 * budget. */
static bool reserve_window(decompressor *self)
{
    const cpr_file *file = self->stream.file;
    size_t window = window_bytes(self->input + self->at, self->end - self->at);
    if (window > (size_t)1 << WINDOW_LOG_LIMIT)
        return fail_damaged(self, "a frame's window is over 2 GiB");
    size_t needed = cpr_max(window, USUAL_WINDOW_BYTES) + ZSTD_STATE_BYTES;
    size_t more = cpr_less(needed, self->reserved_bytes);
    if (self->stream.position > 0 && more > 0 && more > cpr_memory_left(file->context))
        return cpr_fail(file->context, CPR_NO_MEMORY,
                        "a later zstd frame of %s needs a window of %s, more than is left of the "
                        "memory budget: decompress the file first",
                        file->path, cpr_bytes_text(window).text);
    self->reserved_bytes += more;
    file->context->promised_bytes += more;
    return true;
}

/* A large window's pages are touched as it fills, which may be before any plan is made. */
static bool check_window_fits(const decompressor *self)
{
    cpr_context *context = self->stream.file->context;
    return self->stream.position < USUAL_WINDOW_BYTES ||
           context->used_bytes + context->promised_bytes < context->budget_bytes ||
           cpr_memory_require(context, 0, "zstd's window");
}

static bool step_zstd(decompressor *self, void *buffer, size_t bytes, size_t *made)
{
    if (!(self->is_within_member || reserve_window(self)) || !check_window_fits(self))
        return false;
    ZSTD_inBuffer in = {self->input, self->end, self->at};
    ZSTD_outBuffer out = {buffer, bytes, 0};
    size_t result = ZSTD_decompressStream(self->zstd, &out, &in);
    if (ZSTD_isError(result))
        return ZSTD_getErrorCode(result) == ZSTD_error_memory_allocation
                   ? fail_no_memory(self)
                   : fail_damaged(self, ZSTD_getErrorName(result));
    self->at = in.pos;
    self->is_within_member = result != 0;
    *made = out.pos;
    return true;
}

static bool step_gzip(decompressor *self, void *buffer, size_t bytes, size_t *made)
{
    z_stream *gzip = &self->gzip;
    /* Tapes and some archivers pad with zeros. */
    while (!self->is_within_member && self->at < self->end && self->input[self->at] == 0)
        self->at++;
    if (!self->is_within_member && self->at == self->end)
        return true;
    if (!self->is_within_member)
        inflateReset(gzip);
    gzip->next_in = self->input + self->at;
    gzip->avail_in = (uInt)(self->end - self->at);
    gzip->next_out = buffer;
    gzip->avail_out = (uInt)cpr_min(bytes, CPR_GIB);
    int result = inflate(gzip, Z_NO_FLUSH);
    if (result == Z_MEM_ERROR)
        return fail_no_memory(self);
    if (result != Z_OK && result != Z_STREAM_END && result != Z_BUF_ERROR)
        return fail_damaged(self, gzip->msg ? gzip->msg : "invalid data");
    self->at = self->end - gzip->avail_in;
    self->is_within_member = result != Z_STREAM_END;
    *made = (size_t)(gzip->next_out - (Bytef *)buffer);
    return true;
}

static bool read_decompressed(cpr_stream *stream, void *buffer, size_t bytes, size_t *got)
{
    decompressor *self = (decompressor *)stream;
    for (*got = 0; *got < bytes;) {
        if (!refill(self))
            return false;
        bool is_exhausted = self->at == self->end;
        if (is_exhausted && !self->is_within_member)
            break;
        size_t made = 0;
        if (!(self->zstd ? step_zstd : step_gzip)(self, (char *)buffer + *got, bytes - *got, &made))
            return false;
        if (is_exhausted && made == 0 && self->is_within_member)
            return cpr_file_fail_short(stream->file, self->inner->position);
        *got += made;
    }
    return true;
}

static bool rewind_decompressed(cpr_stream *stream)
{
    decompressor *self = (decompressor *)stream;
    self->at = self->end = 0;
    self->is_within_member = false;
    if (self->zstd)
        ZSTD_DCtx_reset(self->zstd, ZSTD_reset_session_only);
    return cpr_stream_seek(self->inner, 0);
}

static void close_decompressed(cpr_stream *stream)
{
    decompressor *self = (decompressor *)stream;
    cpr_file *file = cpr_stream_release(self->inner);
    file->context->promised_bytes -= self->reserved_bytes;
    ZSTD_freeDCtx(self->zstd);
    inflateEnd(&self->gzip);
}

static bool start_library(decompressor *self)
{
    enum { GZIP_WRAPPER = 16 };
    if (is_gzip(self->inner->head, self->inner->head_bytes))
        return inflateInit2(&self->gzip, MAX_WBITS + GZIP_WRAPPER) == Z_OK;
    self->zstd = ZSTD_createDCtx();
    return self->zstd &&
           !ZSTD_isError(ZSTD_DCtx_setParameter(self->zstd, ZSTD_d_windowLogMax, WINDOW_LOG_LIMIT));
}

cpr_stream *cpr_decompress(cpr_stream *stream)
{
    static const cpr_stream_ops ops = {read_decompressed, rewind_decompressed, close_decompressed};
    decompressor *self = cpr_alloc(stream->file->context, 1, sizeof *self);
    if (!self) {
        cpr_stream_close(stream);
        return NULL;
    }
    self->stream = (cpr_stream){.ops = &ops, .file = stream->file};
    self->inner = stream;
    if (start_library(self) || fail_no_memory(self))
        return &self->stream;
    cpr_stream_close(&self->stream);
    return NULL;
}
