/* What a variable's attributes say about its values, read as netCDF4-python reads them. Needs the
 * library and its lock. */
#pragma once

#include "io/formats/netcdf/variables.h"
#include "io/formats/values.h"

#ifdef CPRAND_NETCDF_SONAME

typedef struct cpr_packing {
    cpr_dtype dtype; /* as stored, with _Unsigned applied */
    cpr_value_rule rule;
    cpr_value_rule wide_offset; /* a second step, for a float32 product and a float64 offset */
} cpr_packing;

bool cpr_packing_read(const cpr_file *file, const cpr_netcdf_variable *variable,
                      cpr_packing *packing);

#endif
