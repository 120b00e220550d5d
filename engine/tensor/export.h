/* Writes a tensor's values as a plain array, unmixing them if need be. */
#pragma once

#include "engine/tensor/tensor.h"

/* The tensor itself if it is not mixed, and otherwise its values unmixed into a nameless file, with
 * a note. `near_path` is as for cpr_scratch_open(). Release it with cpr_tensor_close_copy(). */
cpr_tensor *cpr_tensor_unmixed(cpr_tensor *tensor, const char *near_path);

static inline void cpr_tensor_close_copy(cpr_tensor *copy, const cpr_tensor *original)
{
    if (copy != original)
        cpr_tensor_close(copy);
}

/* As cpr_struct_read(), and checks the options. */
bool cpr_export_options_read(cpr_context *context, cpr_export_options *ours,
                             const cpr_export_options *theirs);
