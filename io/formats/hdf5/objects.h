/* Finds the groups and datasets of an HDF5 file. Everything here needs the library and its lock,
 * and leaves it to the caller to record a failure. No link to another file is followed. */
#pragma once

#include "io/formats/hdf5/library.h"
#include "io/sys/file.h"

/* False unless there is a dataset of that order at `path`. */
bool cpr_hdf5_find_shape(const cpr_file *file, const char *path, int order, size_t *shape);

#ifdef CPRAND_HDF5_SONAME

/* Both are negative on failure. */
hid_t cpr_hdf5_open_file(const cpr_file *file);
hid_t cpr_hdf5_open_object(hid_t root, const char *path, bool *is_external);

bool cpr_hdf5_has_attribute(hid_t object, const char *name);
/* Empty unless the attribute is one short string. */
cpr_text cpr_hdf5_text_attribute(hid_t object, const char *name);

typedef enum cpr_hdf5_step { CPR_HDF5_GO_ON, CPR_HDF5_SKIP_MEMBERS, CPR_HDF5_STOP } cpr_hdf5_step;
/* `object` is negative for a link to another file. */
typedef cpr_hdf5_step cpr_hdf5_visitor(void *state, const char *path, hid_t object);
/* Visits each group before its members. Soft links, which are second names, are left out. */
bool cpr_hdf5_walk(hid_t root, cpr_hdf5_visitor *visit, void *state);

#endif
