#include "io/formats/array_output.h"

#include "io/formats/npy_header.h"

static bool names_dump(const char *path)
{
    return cpr_has_extension(path, ".raw") || cpr_has_extension(path, ".bin") ||
           cpr_has_extension(path, ".dat");
}

bool cpr_names_array(const char *path)
{
    return cpr_has_extension(path, ".npy") || names_dump(path);
}

static size_t format_header(const cpr_layout *layout, char text[CPR_NPY_WRITTEN_LIMIT])
{
    cpr_npy_header header = {
        .order = layout->order, .dtype = layout->dtype, .fortran_order = layout->mode[0] != 0};
    cpr_layout_by_mode(layout, layout->size, header.shape);
    return cpr_npy_format(&header, text);
}

cpr_output *cpr_array_output_open(cpr_context *context, const char *path, const cpr_layout *layout,
                                  uint64_t *data_offset)
{
    char header[CPR_NPY_WRITTEN_LIMIT] = "";
    size_t header_bytes = 0;
    if (cpr_has_extension(path, ".npy")) {
        header_bytes = format_header(layout, header);
    } else if (!names_dump(path)) {
        cpr_record_failure(context, CPR_BAD_CALL,
                           "cannot tell which format to write %s in: end its name in .npy, or in "
                           ".raw, .bin or .dat for a headerless dump",
                           path);
        return NULL;
    }
    cpr_output *output = cpr_output_open(context, path);
    if (!output || !cpr_output_check_room(output, header_bytes + cpr_layout_bytes(layout)) ||
        !cpr_output_write_at(output, header, header_bytes, 0)) {
        cpr_output_close(output);
        return NULL;
    }
    *data_offset = header_bytes;
    return output;
}
