/* Tells a file's format by its content, and opens it as a source. */
#pragma once

#include "io/source.h"

/* What the user said about the input. */
typedef struct cpr_description {
    const char *path;
    int order; /* 0 if no shape was given */
    size_t shape[CPR_ORDER_LIMIT];
    bool unsized; /* the first size was -1, and is 1 in `shape` */
    bool has_dtype;
    cpr_dtype dtype;
    bool fortran_order, big_endian;
    uint64_t offset;
} cpr_description;

cpr_source *cpr_source_open(cpr_context *context, const cpr_description *description);
