/* One interface to the three back ends. A reader belongs to one thread, which submits a few
 * requests ahead and awaits them in the same order. */
#pragma once

#include "io/sys/file.h"

typedef struct cpr_extent {
    uint64_t offset;
    size_t bytes;
} cpr_extent;

/* How to read a file just now. */
typedef struct cpr_access {
    cpr_file *file;
    cpr_backend backend;
    int direct_fd;                 /* -1 without direct I/O */
    bool cached;                   /* so that reading ahead gains nothing */
    size_t max_extents, max_bytes; /* of one request */
    size_t depth;                  /* requests ahead, for each reader */
} cpr_access;

/* Chooses the back end as the context asks, falling back where that is `auto`. */
bool cpr_access_open(cpr_access *access, cpr_file *file, size_t max_extents, size_t max_bytes);
void cpr_access_close(cpr_access *access);

typedef struct cpr_reader cpr_reader;

enum { CPR_DEPTH_LIMIT = 64 };

/* What one reader needs, whichever the back end. It reads further ahead if memory is to spare. */
size_t cpr_reader_bytes(size_t max_extents, size_t max_bytes);
cpr_reader *cpr_reader_open(const cpr_access *access);
/* Waits for reads in flight. */
void cpr_reader_close(cpr_reader *reader);
/* Room for the next request's extents, which must ascend. Fill it, then submit. */
cpr_extent *cpr_reader_next_extents(cpr_reader *reader);
bool cpr_reader_submit(cpr_reader *reader, size_t n_extents);
/* The oldest request's bytes, end to end, aligned to 8 bytes and writable. They stay valid until
 * the next call on this reader. */
void *cpr_reader_await(cpr_reader *reader);
