#include "io/formats/mat_output.h"

#include <stdio.h>
#include <string.h>

enum { TYPE_INT8 = 1, TYPE_INT32 = 5, TYPE_UINT32 = 6, TYPE_DOUBLE = 9, TYPE_MATRIX = 14 };
enum { CLASS_CELL = 1, CLASS_DOUBLE = 6 };
enum { TAG_BYTES = 8, NAME_BYTES = 24, FILE_HEADER_BYTES = 128 };

static const char CELL_NAME[] = "factors";

typedef struct {
    cpr_output *output;
    uint64_t offset;
} mat_writer;

static bool append(mat_writer *writer, const void *bytes, size_t count)
{
    writer->offset += count;
    return cpr_output_write_at(writer->output, bytes, count, writer->offset - count);
}

static bool append_tag(mat_writer *writer, uint32_t type, size_t bytes)
{
    uint32_t tag[] = {type, (uint32_t)bytes};
    return append(writer, tag, sizeof tag);
}

static bool append_pair(mat_writer *writer, uint32_t type, size_t first, size_t second)
{
    uint32_t pair[] = {(uint32_t)first, (uint32_t)second};
    return append_tag(writer, type, sizeof pair) && append(writer, pair, sizeof pair);
}

/* Of an array's flags, sizes and name, each with its tag. */
static size_t description_bytes(const char *name)
{
    return 5 * (size_t)TAG_BYTES + cpr_round_up(strlen(name), 8);
}

static bool start_array(mat_writer *writer, const char *name, uint32_t array_class, size_t n_rows,
                        size_t n_columns, size_t content_bytes)
{
    char padded[NAME_BYTES] = "";
    (void)snprintf(padded, sizeof padded, "%s", name);
    return append_tag(writer, TYPE_MATRIX, description_bytes(name) + content_bytes) &&
           append_pair(writer, TYPE_UINT32, array_class, 0) &&
           append_pair(writer, TYPE_INT32, n_rows, n_columns) &&
           append_tag(writer, TYPE_INT8, strlen(name)) &&
           append(writer, padded, cpr_round_up(strlen(name), 8));
}

static bool append_matrix(mat_writer *writer, const char *name, const double *columns,
                          size_t n_rows, size_t n_columns)
{
    size_t bytes = n_rows * n_columns * sizeof(double);
    return start_array(writer, name, CLASS_DOUBLE, n_rows, n_columns, TAG_BYTES + bytes) &&
           append_tag(writer, TYPE_DOUBLE, bytes) && append(writer, columns, bytes);
}

static bool append_file_header(mat_writer *writer)
{
    static const char ending[] = {0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 'I', 'M'};
    char text[FILE_HEADER_BYTES];
    int length = FILE_HEADER_BYTES - (int)sizeof ending;
    (void)snprintf(text, sizeof text, "%-*s", length, "MATLAB 5.0 MAT-file, written by cprand");
    return append(writer, text, (size_t)length) && append(writer, ending, sizeof ending);
}

bool cpr_mat_write_model(cpr_output *output, const cpr_model_arrays *model)
{
    size_t cell_bytes = 0;
    for (int mode = 0; mode < model->order; mode++)
        cell_bytes += 2 * (size_t)TAG_BYTES + description_bytes("") +
                      model->size[mode] * model->rank * sizeof(double);
    if (description_bytes(CELL_NAME) + cell_bytes > INT32_MAX)
        return cpr_fail(output->file.context, CPR_BAD_CALL,
                        "the factors take %s, and a variable in %s can hold 2 GiB: export to .npz, "
                        ".csv or .ktensor",
                        cpr_bytes_text(cell_bytes).text, output->file.path);
    mat_writer writer = {.output = output};
    bool ok = append_file_header(&writer) &&
              append_matrix(&writer, "weights", model->weights, model->rank, 1);
    for (int mode = 0; ok && mode < model->order; mode++) {
        char name[NAME_BYTES];
        (void)snprintf(name, sizeof name, "factor_%d", mode);
        ok = append_matrix(&writer, name, model->factor[mode], model->size[mode], model->rank);
    }
    ok = ok && start_array(&writer, CELL_NAME, CLASS_CELL, (size_t)model->order, 1, cell_bytes);
    for (int mode = 0; ok && mode < model->order; mode++)
        ok = append_matrix(&writer, "", model->factor[mode], model->size[mode], model->rank);
    return ok;
}
