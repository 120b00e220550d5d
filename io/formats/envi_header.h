/* The text header of an ENVI image. */
#pragma once

#include "io/formats/dense.h"
#include "io/formats/values.h"

typedef struct cpr_envi_header {
    cpr_dense dense; /* lines x samples x bands */
    cpr_value_rule rule;
    bool is_compressed;
} cpr_envi_header;

bool cpr_envi_has_magic(const unsigned char *start, size_t bytes);
/* Reads the whole stream, from its start. */
bool cpr_envi_header_read(cpr_stream *stream, cpr_envi_header *header);
