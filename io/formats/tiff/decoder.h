/* libtiff, on one page. Each decoder is shown a header that names its page as the first, so no
 * version of libtiff walks the chain or keeps a list of it. One thread uses a decoder at a time. */
#pragma once

#include "io/formats/tiff/directory.h"

typedef enum cpr_tiff_access {
    CPR_TIFF_ANY_ROWS,      /* not compressed */
    CPR_TIFF_ROWS_IN_ORDER, /* a strip too large to decode at once */
    CPR_TIFF_WHOLE
} cpr_tiff_access;

/* A *segment* is a strip or a tile. They are numbered across, then down, then by plane. */
typedef struct cpr_tiff_decoder {
    size_t page;
    size_t rows, columns, row_bytes; /* of a segment */
    size_t n_across, n_down, n_segments;
    cpr_tiff_access access;
    bool is_big_endian;            /* the rows that it gives */
    struct cpr_tiff_decoder *next; /* for its owner's use */
} cpr_tiff_decoder;

/* What it takes to read a page. */
typedef struct cpr_tiff_needs {
    size_t packed_bytes;  /* for cpr_tiff_decode() */
    size_t library_bytes; /* for each open decoder */
    uint64_t offset;      /* of the samples, if they are one plain array, and otherwise 0 */
} cpr_tiff_needs;

cpr_tiff_decoder *cpr_tiff_decoder_open(const cpr_tiff *tiff, size_t page);
void cpr_tiff_decoder_close(cpr_tiff_decoder *decoder);
/* Fails if the page cannot be decoded, or is not all in the file. */
bool cpr_tiff_survey(cpr_tiff_decoder *decoder, cpr_tiff_needs *needs);

typedef struct cpr_tiff_buffers {
    unsigned char *rows, *packed;
    size_t rows_bytes, packed_bytes;
} cpr_tiff_buffers;

/* Decodes `count` of a segment's rows into the buffers, and points *rows at the first, or at NULL
 * if the writer left the segment out. The buffer must hold those rows, or all for CPR_TIFF_WHOLE.
 */
bool cpr_tiff_decode(cpr_tiff_decoder *decoder, size_t segment, size_t first_row, size_t count,
                     const cpr_tiff_buffers *buffers, const unsigned char **rows);
