/* Reads any box of a source on the calling thread, for a source that serves another. */
#pragma once

#include "io/source/source.h"

size_t cpr_read_box_bytes(const cpr_source *source);
/* `box` and `out` are in `layout`, which has the source's shape in any order of axes. The
 * boxes of the source that it meets are read whole. */
bool cpr_source_read_box(cpr_source *source, const cpr_layout *layout, const cpr_box *box,
                         void *out, void *scratch);
