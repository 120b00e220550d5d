/* What the back ends share with reader.c. */
#pragma once

#include "io/sys/reader.h"

typedef struct cpr_request {
    cpr_extent *extents;
    size_t n_extents;
} cpr_request;

struct cpr_reader {
    const cpr_access *access;
    const struct cpr_backend_ops *ops;
    cpr_request *requests; /* a ring of access->depth slots */
    size_t n_submitted, n_awaited;
    char *buffer; /* one request's worth, or one for each slot if the back end reads ahead itself */
    size_t slot_bytes;
    void *state;
    void *memory;
};

typedef struct cpr_backend_ops {
    bool owns_slots;
    bool (*open)(cpr_reader *reader); /* optional, as is close */
    void (*close)(cpr_reader *reader);
    bool (*submit)(cpr_reader *reader, size_t slot);
    void *(*await)(cpr_reader *reader, size_t slot);
} cpr_backend_ops;

extern const cpr_backend_ops cpr_uring_backend, cpr_mmap_backend, cpr_pread_backend;

/* Asks the page cache to fetch a request. */
bool cpr_hint_request(cpr_reader *reader, size_t slot);
/* 0 if this process may use io_uring, or else the error. */
int cpr_uring_probe(void);
