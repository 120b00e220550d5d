/* The bytes of one variable of a MATLAB v5 or v7 file, inflated if need be. They are read forwards,
 * and what is passed over is inflated only when something after it is read. */
#pragma once

#include <zlib.h>

#include "io/sys/file.h"

enum { CPR_MAT_HEADER_BYTES = 128, CPR_MAT_TAG_BYTES = 8 };

/* Where a variable lies. Plain or inflated, its bytes start with an array's tag. */
typedef struct cpr_mat_extent {
    uint64_t start, end;
    bool is_compressed;
} cpr_mat_extent;

/* Start it zeroed, with `file` and `big_endian` set. It does not own the file. */
typedef struct cpr_mat_variable {
    cpr_file *file;
    bool big_endian;
    cpr_mat_extent extent;
    uint64_t input_offset, inflated_bytes;
    bool has_ended;
    z_stream zlib;
    unsigned char input[64 * 1024];
} cpr_mat_variable;

/* Turns to the start of a variable. */
bool cpr_mat_variable_begin(cpr_mat_variable *self, cpr_mat_extent extent);
/* `position` counts from the variable's start, and is not before the end of the last read. */
bool cpr_mat_variable_read(cpr_mat_variable *self, void *buffer, size_t bytes, uint64_t position);
/* Inflates the rest, to check the checksum. `declared_bytes` is the length by its own tag. */
bool cpr_mat_variable_finish(cpr_mat_variable *self, uint64_t declared_bytes);
void cpr_mat_variable_release(cpr_mat_variable *self);

#define cpr_mat_fail(file, cause)                                                                  \
    cpr_fail((file)->context, CPR_DAMAGED, "%s is damaged (%s): save or copy it again",            \
             (file)->path, cause)
