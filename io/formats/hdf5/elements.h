/* HDF5's element types as ours. Needs the library and its lock. */
#pragma once

#include "io/formats/hdf5/library.h"
#include "io/source/layout.h"

#ifdef CPRAND_HDF5_SONAME

/* NULL for real numbers, and otherwise what the type holds. */
const char *cpr_hdf5_type_objection(hid_t type);

typedef struct cpr_hdf5_element {
    cpr_dtype dtype;
    hid_t memory_type; /* the caller closes it */
    bool is_plain;     /* stored as `dtype` is, but for the byte order */
    bool big_endian;
} cpr_hdf5_element;

/* For a type without an objection. */
cpr_hdf5_element cpr_hdf5_element_of(hid_t type);

#endif
