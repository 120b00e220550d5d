/* Bytes that come in order: a pipe, or a file read from its start. */
#pragma once

#include "io/sys/file.h"

typedef struct cpr_stream cpr_stream;

typedef struct cpr_stream_ops {
    /* *got is less than `bytes` only at the end. */
    bool (*read)(cpr_stream *stream, void *buffer, size_t bytes, size_t *got);
    bool (*rewind)(cpr_stream *stream);
    /* Releases what the stream holds, but not the struct itself or `file`. Optional. */
    void (*close)(cpr_stream *stream);
} cpr_stream_ops;

enum { CPR_PEEK_LIMIT = 1024 };

/* The first member of each kind's own struct, which comes from cpr_alloc(). */
struct cpr_stream {
    const cpr_stream_ops *ops;
    cpr_file *file;    /* owned; a stream can rewind if this is seekable */
    bool is_verbatim;  /* its bytes are the file's own, so they can be read in place */
    uint64_t position; /* of the next byte */
    unsigned char head[CPR_PEEK_LIMIT];
    size_t head_bytes;
};

/* Takes the file, even on failure. NULL gives NULL. */
cpr_stream *cpr_stream_open(cpr_file *file);
void cpr_stream_close(cpr_stream *stream);
/* Closes the stream and returns its file. */
cpr_file *cpr_stream_release(cpr_stream *stream);
/* Fills `head` with the first bytes, which are still there to read. Call it before any read. */
bool cpr_stream_peek(cpr_stream *stream);
bool cpr_stream_read(cpr_stream *stream, void *buffer, size_t bytes, size_t *got);
/* Stops early at the end. Going back starts again from the first byte. */
bool cpr_stream_seek(cpr_stream *stream, uint64_t position);

/* Whether its file can be read instead, at any offset. */
static inline bool cpr_stream_is_in_place(const cpr_stream *stream)
{
    return stream->is_verbatim && stream->file->seekable;
}
