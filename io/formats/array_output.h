/* A dense array on disk: a .npy or a headerless dump, by the path's extension. */
#pragma once

#include "io/source/layout.h"
#include "io/sys/file.h"

/* Whether the extension is one of those. */
bool cpr_names_array(const char *path);
/* Claims the path, checks for room and writes the header, if any. The caller writes the data from
 * *data_offset on, and commits. `layout` is in C or Fortran order. */
cpr_output *cpr_array_output_open(cpr_context *context, const char *path, const cpr_layout *layout,
                                  uint64_t *data_offset);
