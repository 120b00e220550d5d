#include "io/formats/hdf5/objects.h"

#ifdef CPRAND_HDF5_SONAME

#include <limits.h>
#include <stdio.h>
#include <string.h>

hid_t cpr_hdf5_open_file(const cpr_file *file)
{
    enum { READ_ONLY = 0 };
    return cpr_h5.H5Fopen(file->path, READ_ONLY, H5P_DEFAULT);
}

static herr_t refuse_link(const char *parent_file, const char *parent_group, const char *file,
                          const char *object, unsigned *flags, hid_t access, void *is_external)
{
    (void)parent_file, (void)parent_group, (void)file, (void)object, (void)flags, (void)access;
    *(bool *)is_external = true;
    return -1;
}

hid_t cpr_hdf5_open_object(hid_t root, const char *path, bool *is_external)
{
    *is_external = false;
    hid_t access = cpr_h5.H5Pcreate(*cpr_h5.H5P_CLS_LINK_ACCESS_ID_g);
    hid_t object = cpr_h5.H5Pset_elink_cb(access, refuse_link, is_external) < 0
                       ? -1
                       : cpr_h5.H5Oopen(root, path, access);
    cpr_h5.H5Pclose(access);
    return object;
}

bool cpr_hdf5_has_attribute(hid_t object, const char *name)
{
    return cpr_h5.H5Aexists(object, name) > 0;
}

cpr_text cpr_hdf5_text_attribute(hid_t object, const char *name)
{
    cpr_text value = {0};
    if (!cpr_hdf5_has_attribute(object, name))
        return value;
    hid_t attribute = cpr_h5.H5Aopen(object, name, H5P_DEFAULT);
    hid_t type = cpr_h5.H5Aget_type(attribute), space = cpr_h5.H5Aget_space(attribute);
    bool is_string =
        cpr_h5.H5Tget_class(type) == H5T_STRING && cpr_h5.H5Sget_simple_extent_npoints(space) == 1;
    if (is_string && cpr_h5.H5Tis_variable_str(type) > 0) {
        char *text = NULL;
        if (cpr_h5.H5Aread(attribute, type, &text) >= 0 && text)
            cpr_text_append(&value, "%s", text);
        cpr_h5.H5free_memory(text);
    } else if (is_string && cpr_h5.H5Tget_size(type) < sizeof value.text) {
        cpr_h5.H5Aread(attribute, type, value.text);
    }
    cpr_h5.H5Sclose(space);
    cpr_h5.H5Tclose(type);
    cpr_h5.H5Aclose(attribute);
    return value;
}

typedef struct {
    cpr_hdf5_visitor *visit;
    void *state;
    char skipped[PATH_MAX]; /* a group's path and a slash */
} walk;

static herr_t visit_link(hid_t root, const char *path, const H5L_info_t *link, void *state)
{
    walk *self = state;
    if (link->type == H5L_TYPE_SOFT ||
        (self->skipped[0] && strncmp(path, self->skipped, strlen(self->skipped)) == 0))
        return 0;
    hid_t object = -1;
    if (link->type == H5L_TYPE_HARD && (object = cpr_h5.H5Oopen(root, path, H5P_DEFAULT)) < 0)
        return -1;
    cpr_hdf5_step step = self->visit(self->state, path, object);
    if (object >= 0)
        cpr_h5.H5Oclose(object);
    if (step == CPR_HDF5_SKIP_MEMBERS)
        (void)snprintf(self->skipped, sizeof self->skipped, "%s/", path);
    return step == CPR_HDF5_STOP;
}

bool cpr_hdf5_walk(hid_t root, cpr_hdf5_visitor *visit, void *state)
{
    walk self = {.visit = visit, .state = state};
    return cpr_h5.H5Lvisit(root, H5_INDEX_NAME, H5_ITER_INC, visit_link, &self) >= 0;
}

bool cpr_hdf5_find_shape(const cpr_file *file, const char *path, int order, size_t *shape)
{
    bool is_external;
    hid_t root = cpr_hdf5_open_file(file), dataset = cpr_hdf5_open_object(root, path, &is_external);
    hid_t space = cpr_h5.H5Dget_space(dataset);
    hsize_t sizes[H5S_MAX_RANK];
    bool is_found = cpr_h5.H5Sget_simple_extent_dims(space, sizes, NULL) == order;
    for (int axis = 0; is_found && axis < order; axis++)
        shape[axis] = sizes[axis];
    cpr_h5.H5Sclose(space);
    cpr_h5.H5Oclose(dataset);
    cpr_h5.H5Fclose(root);
    return is_found;
}

#else

bool cpr_hdf5_find_shape(const cpr_file *file, const char *path, int order, size_t *shape)
{
    (void)file, (void)path, (void)order, (void)shape;
    return false;
}

#endif
