/* A source over a dense array in a file or a stream: what dumps, .npy files and their like have in
 * common once the header is read. */
#pragma once

#include "io/source/source.h"
#include "io/sys/stream.h"

typedef struct cpr_dense {
    const char *format;
    cpr_layout layout;
    bool big_endian;
    uint64_t offset;        /* of the first value */
    bool unsized;           /* mode 0 is as long as the data allows */
    bool described_by_user; /* so a wrong size suggests another description, not damage */
    bool may_have_trailer;
    uint64_t detail; /* for the identity: which array it is, or a separate header's own */
} cpr_dense;

/* Takes the stream, even on failure. */
cpr_source *cpr_dense_open(cpr_stream *stream, const cpr_dense *dense);

/* Checks the description against a file of `total_bytes`, and works out an unsized mode. */
bool cpr_dense_check_size(cpr_context *context, const char *name, cpr_dense *dense,
                          uint64_t total_bytes);

/* For use between the two kinds. `consume` is as for cpr_source's spool(). */
cpr_source *cpr_dense_file_open(cpr_file *file, const cpr_dense *dense, bool consume);
/* Changes with the file's size, its time of last change, and how it is read. */
uint64_t cpr_dense_identity(const cpr_file *file, const cpr_dense *dense);
