/* The descriptions that tifffile and ImageJ write. Each parser is false for any other text. */
#pragma once

#include "io/formats/tiff/series.h"

/* Sets the order and shape. `has_one_directory` is tifffile's "truncated". */
bool cpr_parse_shaped(const char *text, cpr_tiff_series *series, bool *has_one_directory);
/* Sets the sizes that come before a page's own. There are none for a single image. */
bool cpr_parse_imagej(const char *text, const cpr_tiff_pixels *pixels, cpr_tiff_series *series);
