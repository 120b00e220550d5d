/* h5py's LZF compression, which the HDF5 library does not bring. */
#pragma once

#include "io/sys/context.h"

enum { CPR_LZF_FILTER = 32000 };

/* Needs the HDF5 library loaded, and its lock. */
bool cpr_lzf_filter_register(cpr_context *context, const char *file_name);
