/* From samples as TIFF stores them to our element types. */
#pragma once

#include "io/formats/tiff/directory.h"
#include "kernels/dtype.h"

/* The narrowest type that holds the samples. Fails if there is none. */
bool cpr_tiff_dtype(const cpr_tiff *tiff, const cpr_tiff_pixels *pixels, cpr_dtype *dtype);
/* Converts `count` samples of a row, from the `first`. The byte order applies to samples of whole
 * bytes: others are packed from the highest bit down. */
void cpr_tiff_unpack(const unsigned char *row, size_t first, size_t count, unsigned bits,
                     bool is_big_endian, cpr_dtype dtype, void *out);
