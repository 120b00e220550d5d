/* Tells HDF5 files, and those among them that NetCDF wrote. */
#pragma once

#include "io/sys/stream.h"

bool cpr_has_hdf5_signature(const cpr_stream *stream);
bool cpr_is_netcdf4(const cpr_stream *stream);
