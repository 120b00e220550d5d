/* Checks a classic, 64-bit offset or CDF5 file before libnetcdf sees it. The library trusts the
 * counts in a header, and reads zeros past the end of a truncated file. */
#pragma once

#include "io/sys/file.h"

bool cpr_has_classic_magic(const unsigned char *head, size_t bytes);

/* Fails unless the header is sound and the file holds all that it promises. Returns each
 * variable's offset by its id, or 0 where records interleave it with others, for cpr_free(). */
uint64_t *cpr_classic_check(cpr_file *file);
