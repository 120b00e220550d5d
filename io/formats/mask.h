#pragma once

#include "io/source/source.h"

/* Makes NaN of the entries where the mask is not zero. The mask has the source's shape, in any
 * format, or as a dump of bytes in the source's order. Takes the source, even on failure. */
cpr_source *cpr_apply_mask(cpr_source *source, const char *mask_path);
