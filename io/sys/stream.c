#include "io/sys/stream.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "io/sys/memory.h"

static bool read_file(cpr_stream *stream, void *buffer, size_t bytes, size_t *got)
{
    return cpr_file_read_next(stream->file, buffer, bytes, got);
}

static bool rewind_file(cpr_stream *stream)
{
    return lseek(stream->file->fd, 0, SEEK_SET) == 0 ||
           cpr_fail_errno(stream->file->context, errno, "cannot read %s", stream->file->path);
}

cpr_stream *cpr_stream_open(cpr_file *file)
{
    static const cpr_stream_ops ops = {.read = read_file, .rewind = rewind_file};
    cpr_stream *stream = file ? cpr_alloc(file->context, 1, sizeof *stream) : NULL;
    if (!stream) {
        cpr_file_close(file);
        return NULL;
    }
    *stream = (cpr_stream){.ops = &ops, .file = file, .is_verbatim = true};
    return stream;
}

void cpr_stream_close(cpr_stream *stream)
{
    if (!stream)
        return;
    if (stream->ops->close)
        stream->ops->close(stream);
    cpr_file_close(stream->file);
    cpr_free(stream);
}

bool cpr_stream_peek(cpr_stream *stream)
{
    return stream->head_bytes > 0 ||
           stream->ops->read(stream, stream->head, sizeof stream->head, &stream->head_bytes);
}

bool cpr_stream_read(cpr_stream *stream, void *buffer, size_t bytes, size_t *got)
{
    size_t peeked = cpr_min(cpr_less(stream->head_bytes, stream->position), bytes), fresh = 0;
    if (peeked)
        memcpy(buffer, stream->head + stream->position, peeked);
    if (peeked < bytes &&
        !stream->ops->read(stream, (char *)buffer + peeked, bytes - peeked, &fresh))
        return false;
    *got = peeked + fresh;
    stream->position += *got;
    return true;
}

bool cpr_stream_seek(cpr_stream *stream, uint64_t position)
{
    if (position < stream->position && stream->position > stream->head_bytes) {
        if (!stream->file->seekable)
            return cpr_fail(stream->file->context, CPR_BAD_CALL,
                            "%s can be read only once: import it to a store first",
                            stream->file->path);
        if (!stream->ops->rewind(stream))
            return false;
        stream->head_bytes = stream->position = 0;
    }
    stream->position = cpr_min(stream->position, position);
    char skipped[32 * CPR_KIB];
    for (size_t got = 1; stream->position < position && got > 0;)
        if (!cpr_stream_read(stream, skipped, cpr_min(sizeof skipped, position - stream->position),
                             &got) ||
            !cpr_report_waiting(stream->file->context))
            return false;
    return true;
}

cpr_file *cpr_stream_release(cpr_stream *stream)
{
    cpr_file *file = stream->file;
    stream->file = NULL;
    cpr_stream_close(stream);
    return file;
}
