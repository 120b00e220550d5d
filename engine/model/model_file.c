/* A model as a .npz: `weights`, `factor_0` and on, `residual_0` and on, and `record`. We write one
 * form, and read whatever numpy.savez makes of real arrays with those names. */
#include "engine/model/model.h"

#include <errno.h>
#include <jansson.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "engine/model/model_text.h"
#include "io/formats/npz.h"
#include "io/formats/utf8.h"
#include "kernels/kernels.h"

static const char WEIGHTS_NAME[] = "weights.npy";
static const char RECORD_NAME[] = "record.npy";
static const char FACTOR_PREFIX[] = "factor_";

enum { MEMBER_LIMIT = 2 * CPR_ORDER_LIMIT + 2, BATCH_VALUES = 512 };

typedef struct {
    char text[32];
} member_name;

static member_name factor_name(int mode)
{
    member_name name;
    (void)snprintf(name.text, sizeof name.text, "%s%d.npy", FACTOR_PREFIX, mode);
    return name;
}

static member_name residual_name(int mode)
{
    member_name name;
    (void)snprintf(name.text, sizeof name.text, "residual_%d.npy", mode);
    return name;
}

/* ---- Writing ---- */

/* One .npy, produced a batch at a time. */
typedef struct {
    member_name name;
    char header[CPR_NPY_WRITTEN_LIMIT];
    const double *columns; /* column-major, or NULL for text */
    size_t n_rows, n_columns, row, column;
    const char *text;
    union {
        double values[BATCH_VALUES];
        uint32_t codes[BATCH_VALUES];
    } batch;
    const char *pending;
    size_t pending_bytes;
} array_writer;

_Static_assert(MEMBER_LIMIT * sizeof(array_writer) + 32 * CPR_KIB <= CPR_MODEL_WRITE_BYTES,
               "the writers must fit in what model.h promises");

/* The next values of the member: text as UTF-32, or numbers in C order. */
static void produce_batch(array_writer *writer)
{
    size_t count = 0;
    for (; writer->text && *writer->text && count < BATCH_VALUES; count++)
        writer->batch.codes[count] = cpr_utf8_next(&writer->text);
    for (; writer->row < writer->n_rows && count < BATCH_VALUES; count++) {
        writer->batch.values[count] =
            writer->columns[writer->column * writer->n_rows + writer->row];
        if (++writer->column == writer->n_columns) {
            writer->column = 0;
            writer->row++;
        }
    }
    writer->pending = (const char *)&writer->batch;
    writer->pending_bytes = count * (writer->text ? sizeof(uint32_t) : sizeof(double));
}

static void fill_member(void *user, void *buffer, size_t bytes)
{
    array_writer *writer = user;
    for (size_t done = 0; done < bytes;) {
        if (writer->pending_bytes == 0)
            produce_batch(writer);
        size_t piece = cpr_min(bytes - done, writer->pending_bytes);
        memcpy((char *)buffer + done, writer->pending, piece);
        writer->pending += piece;
        writer->pending_bytes -= piece;
        done += piece;
    }
}

static cpr_zip_entry start_member(array_writer *writer, const char *name,
                                  const cpr_npy_header *header, size_t data_bytes)
{
    (void)snprintf(writer->name.text, sizeof writer->name.text, "%s", name);
    writer->pending = writer->header;
    writer->pending_bytes = cpr_npy_format(header, writer->header);
    return (cpr_zip_entry){writer->name.text, writer->pending_bytes + data_bytes, fill_member,
                           writer};
}

static cpr_zip_entry start_numbers(array_writer *writer, const char *name, int order,
                                   const double *columns, size_t n_rows, size_t n_columns)
{
    cpr_npy_header header = {.order = order, .shape = {n_rows, n_columns}, .dtype = CPR_F64};
    writer->columns = columns;
    writer->n_rows = n_rows;
    writer->n_columns = n_columns;
    return start_member(writer, name, &header, n_rows * n_columns * sizeof(double));
}

static cpr_zip_entry start_text(array_writer *writer, const char *name, const char *text)
{
    cpr_npy_header header = {.dtype = CPR_U32};
    writer->text = text;
    for (; *text; header.text_length++)
        cpr_utf8_next(&text);
    return start_member(writer, name, &header, header.text_length * sizeof(uint32_t));
}

bool cpr_model_write(const cpr_model *model, cpr_output *output)
{
    const cpr_factors *factors = &model->factors;
    array_writer *writers =
        cpr_alloc(output->file.context, 2 * (size_t)factors->order + 2, sizeof *writers);
    if (!writers)
        return false;

    cpr_zip_entry entries[MEMBER_LIMIT];
    entries[0] = start_numbers(writers, WEIGHTS_NAME, 1, factors->weights, factors->rank, 1);
    size_t count = 1;

    for (int mode = 0; mode < factors->order; mode++, count++)
        entries[count] = start_numbers(&writers[count], factor_name(mode).text, 2,
                                       factors->factor[mode], factors->size[mode], factors->rank);
    for (int mode = 0; model->residuals && mode < factors->order; mode++, count++)
        entries[count] = start_numbers(&writers[count], residual_name(mode).text, 1,
                                       cpr_model_residuals(model, mode), factors->size[mode], 1);
    if (model->record && model->record[0]) {
        entries[count] = start_text(&writers[count], RECORD_NAME, model->record);
        count++;
    }

    bool ok = cpr_zip_write(output, entries, count);
    cpr_free(writers);
    return ok;
}

/* ---- Reading ---- */

/* Checking a record takes memory outside the budget. */
static const size_t RECORD_LENGTH_LIMIT = 256 * CPR_KIB;

typedef struct {
    cpr_zip_member *member; /* NULL if absent */
    cpr_npy_header header;
} array_reader;

typedef struct {
    cpr_context *context;
    const char *path;
    cpr_zip *archive;
    int order;
    size_t rank, size[CPR_ORDER_LIMIT];
    array_reader weights, factors[CPR_ORDER_LIMIT];
} model_reader;

/* One more than the highest number among the factors, or 0 if there are none. */
static size_t count_modes(const cpr_zip *archive)
{
    size_t order = 0, prefix_length = strlen(FACTOR_PREFIX);
    for (size_t i = 0; i < cpr_zip_count(archive); i++) {
        const char *name = cpr_zip_name(archive, i);
        if (strncmp(name, FACTOR_PREFIX, prefix_length) != 0)
            continue;
        int mode = (int)cpr_min(strtoul(name + prefix_length, NULL, 10), INT32_MAX);
        if (strcmp(name, factor_name(mode).text) == 0)
            order = cpr_max(order, (size_t)mode + 1);
    }

    return order;
}

static cpr_text shape_text(const cpr_npy_header *header)
{
    return cpr_list_text(header->shape, header->order, ", ");
}

static bool open_numbers(model_reader *reader, const char *name, array_reader *array)
{
    array->member = cpr_npz_array_open(reader->archive, name, &array->header);
    return array->member &&
           (array->header.text_length == 0 ||
            cpr_fail(reader->context, CPR_BAD_INPUT, "%s holds strings: save it as numbers",
                     array->member->label));
}

static bool open_factor(model_reader *reader, int mode)
{
    cpr_context *context = reader->context;
    array_reader *factor = &reader->factors[mode];
    if (!cpr_zip_has(reader->archive, factor_name(mode).text))
        return cpr_fail(context, CPR_BAD_INPUT,
                        "%s has no factor_%d: a model has one factor for each mode, named "
                        "factor_0, factor_1 and so on",
                        reader->path, mode);
    if (!open_numbers(reader, factor_name(mode).text, factor))
        return false;

    size_t size = factor->header.shape[0], rank = factor->header.shape[1];
    if (factor->header.order != 2 || size == 0 || size > CPR_MODE_SIZE_LIMIT || rank == 0)
        return cpr_fail(context, CPR_BAD_INPUT,
                        "%s has shape (%s): a factor must be a matrix with 1 to %zu rows and a "
                        "column for each component",
                        factor->member->label, shape_text(&factor->header).text,
                        CPR_MODE_SIZE_LIMIT);
    if (mode > 0 && rank != reader->rank)
        return cpr_fail(context, CPR_BAD_INPUT,
                        "the ranks in %s disagree: factor_0 has %zu columns and factor_%d has %zu; "
                        "each factor must be size x rank",
                        reader->path, reader->rank, mode, rank);
    if (rank > CPR_MAX_RANK)
        return cpr_fail(context, CPR_BAD_INPUT,
                        "%s has rank %zu, over the limit of %d: each factor must be size x rank",
                        factor->member->label, rank, CPR_MAX_RANK);

    reader->size[mode] = size;
    reader->rank = rank;
    return true;
}

static bool open_weights(model_reader *reader)
{
    const cpr_npy_header *header = &reader->weights.header;
    if (!cpr_zip_has(reader->archive, WEIGHTS_NAME))
        return true;
    if (!open_numbers(reader, WEIGHTS_NAME, &reader->weights))
        return false;

    /* A row or a column will do, as MATLAB has no other vectors. */
    size_t longest = 1;
    for (int axis = 0; axis < header->order; axis++)
        longest = cpr_max(longest, header->shape[axis]);

    return (longest == reader->rank && cpr_product(header->shape, 0, header->order) == longest) ||
           cpr_fail(reader->context, CPR_BAD_INPUT,
                    "the ranks in %s disagree: the factors have %zu columns and weights has shape "
                    "(%s); give one weight for each column",
                    reader->path, reader->rank, shape_text(header).text);
}

static bool open_arrays(model_reader *reader)
{
    size_t order = count_modes(reader->archive);
    if (order == 1 || order > CPR_ORDER_LIMIT)
        return cpr_fail(reader->context, CPR_BAD_INPUT,
                        "%s has factors up to factor_%zu, and a model needs 2 to %d modes, "
                        "numbered from 0",
                        reader->path, order - 1, CPR_ORDER_LIMIT);

    /* With no factors at all, open_factor() reports that factor_0 is absent. */
    reader->order = (int)cpr_max(order, 2);
    for (int mode = 0; mode < reader->order; mode++)
        if (!open_factor(reader, mode))
            return false;

    return open_weights(reader);
}

static bool read_elements(const array_reader *array, void *elements, size_t count)
{
    size_t element_bytes = cpr_dtype_bytes(array->header.dtype);
    if (!cpr_zip_member_read(array->member, elements, count * element_bytes))
        return false;

    if (array->header.big_endian)
        cpr_kernels_get()->swap_bytes(element_bytes, elements, count);
    return true;
}

/* Reads a matrix of any real type and either order into column-major doubles. */
static bool read_columns(const array_reader *array, double *columns, size_t n_rows,
                         size_t n_columns)
{
    size_t total = n_rows * n_columns;
    for (size_t first = 0; first < total; first += BATCH_VALUES) {
        double elements[BATCH_VALUES], values[BATCH_VALUES];
        size_t count = cpr_min(total - first, BATCH_VALUES);
        if (!read_elements(array, elements, count))
            return false;

        cpr_real(CPR_DOUBLE)->convert(array->header.dtype, elements, values, count);
        for (size_t i = first; i < first + count; i++)
            columns[array->header.fortran_order ? i : i % n_columns * n_rows + i / n_columns] =
                values[i - first];
    }

    /* Only now, so that damage is reported by its checksum rather than as a NaN. */
    for (size_t i = 0; i < total; i++)
        if (!isfinite(columns[i]))
            return cpr_fail(
                array->member->file->context, CPR_BAD_INPUT,
                "%s has %s at (%s), and a model must be finite", array->member->label,
                isnan(columns[i]) ? "NaN" : "an infinity",
                cpr_list_text((size_t[]){i % n_rows, i / n_rows}, n_columns > 1 ? 2 : 1, ", ")
                    .text);

    return true;
}

static bool read_numbers(const model_reader *reader, cpr_factors *model)
{
    for (size_t r = 0; r < model->rank; r++)
        model->weights[r] = 1;
    if (reader->weights.member && !read_columns(&reader->weights, model->weights, model->rank, 1))
        return false;

    for (int mode = 0; mode < reader->order; mode++)
        if (!read_columns(&reader->factors[mode], model->factor[mode], model->size[mode],
                          model->rank))
            return false;

    return true;
}

/* Residuals are optional, and count only if every mode has them. */
static bool read_residuals(model_reader *reader, double **residuals)
{
    size_t n_slices = 0;
    for (int mode = 0; mode < reader->order; mode++) {
        if (!cpr_zip_has(reader->archive, residual_name(mode).text))
            return true;
        n_slices += reader->size[mode];
    }

    double *next = *residuals = cpr_alloc(reader->context, n_slices, sizeof *next);
    bool ok = next != NULL;
    for (int mode = 0; ok && mode < reader->order; next += reader->size[mode++]) {
        array_reader array;
        ok = open_numbers(reader, residual_name(mode).text, &array);
        if (ok && (array.header.order != 1 || array.header.shape[0] != reader->size[mode]))
            ok = cpr_fail(reader->context, CPR_BAD_INPUT,
                          "%s has shape (%s), and its mode has %zu slices: correct or remove it",
                          array.member->label, shape_text(&array.header).text, reader->size[mode]);
        ok = ok && read_columns(&array, next, reader->size[mode], 1);
        cpr_zip_member_close(array.member);
    }

    return ok;
}

static char *read_text(cpr_context *context, const array_reader *array)
{
    size_t length = array->header.text_length;
    uint32_t *codes = cpr_alloc(context, length + 1, sizeof *codes);
    if (!codes || !read_elements(array, codes, length)) {
        cpr_free(codes);
        return NULL;
    }

    /* In place, since no character grows. */
    char *text = (char *)codes, *end = text;
    for (size_t i = 0; i < length; i++)
        end += cpr_utf8_put(codes[i], end);
    *end = '\0';
    return text;
}

static bool check_json(cpr_context *context, const char *text, bool *is_object)
{
    /* Jansson reports a failed allocation as bad syntax. */
    errno = 0;
    /* A seed may be beyond the range of Jansson's integers. */
    json_t *value = json_loads(text, JSON_DECODE_INT_AS_REAL, NULL);
    bool lacks_memory = !value && errno == ENOMEM;

    *is_object = json_is_object(value);
    json_decref(value);
    return !lacks_memory || cpr_fail(context, CPR_NO_MEMORY, "no memory for the model's record");
}

/* A `record` that is not one of ours is just another member. Damage is still an error. */
static bool read_record(const model_reader *reader, char **record)
{
    cpr_context *context = reader->context;
    if (!cpr_zip_has(reader->archive, RECORD_NAME))
        return true;

    array_reader array;
    array.member = cpr_npz_array_open(reader->archive, RECORD_NAME, &array.header);
    if (!array.member) {
        if (context->failure != CPR_BAD_INPUT)
            return false;
        cpr_forget_failure(context);
        return true;
    }

    size_t length = array.header.text_length;
    bool is_text = array.header.order == 0 && length > 0 && length <= RECORD_LENGTH_LIMIT;
    char *text = is_text ? read_text(context, &array) : NULL;
    bool is_object = false;
    bool ok = text ? check_json(context, text, &is_object) : !is_text;

    if (is_object)
        *record = text;
    else
        cpr_free(text);

    cpr_zip_member_close(array.member);
    return ok;
}

static cpr_zip *open_archive(cpr_file *file)
{
    char prefix[4] = "";
    if (file->bytes >= sizeof prefix && !cpr_file_read_at(file, prefix, sizeof prefix, 0))
        return NULL;
    if (!file->seekable || cpr_zip_has_magic(prefix, sizeof prefix))
        return cpr_zip_open(file);

    cpr_record_failure(file->context, CPR_BAD_INPUT,
                       "%s is not a model: give a .npz from cprand fit, one from numpy.savez "
                       "with weights, factor_0, factor_1 and so on, or a ktensor in text",
                       file->path);
    return NULL;
}

/* Merely opening a pipe would disturb its writer. */
static bool is_rereadable(const char *path)
{
    struct stat status;
    return strcmp(path, "-") != 0 && stat(path, &status) == 0 && S_ISREG(status.st_mode);
}

cpr_model *cpr_model_read(cpr_session *session, const char *path)
{
    if (is_rereadable(path) && cpr_is_ktensor(path))
        return cpr_ktensor_load(session, path);

    model_reader reader = {.context = &session->context, .path = path};
    cpr_model *model = NULL;
    cpr_file *file = cpr_file_open(reader.context, path);

    reader.archive = file ? open_archive(file) : NULL;
    if (reader.archive && open_arrays(&reader))
        model = cpr_model_for_file(session, path, reader.order, reader.size, reader.rank);
    if (model &&
        !(read_numbers(&reader, &model->factors) && read_record(&reader, &model->record) &&
          read_residuals(&reader, &model->residuals) && cpr_model_finish_reading(model, path))) {
        cpr_model_close(model);
        model = NULL;
    }

    for (int mode = 0; mode < reader.order; mode++)
        cpr_zip_member_close(reader.factors[mode].member);
    cpr_zip_member_close(reader.weights.member);
    cpr_zip_close(reader.archive);
    cpr_file_close(file);
    return model;
}

/* A model that was cut short has no directory, but still starts as one of ours does. */
static bool starts_with_weights(cpr_file *file)
{
    enum { FIRST_NAME_OFFSET = 30 };
    char start[FIRST_NAME_OFFSET + sizeof WEIGHTS_NAME] = "";
    return cpr_file_read_at(file, start, sizeof start - 1, 0) &&
           cpr_zip_has_magic(start, sizeof start) &&
           strcmp(start + FIRST_NAME_OFFSET, WEIGHTS_NAME) == 0;
}

bool cpr_is_model(const char *path)
{
    if (!path || !is_rereadable(path))
        return false;

    cpr_context context;
    cpr_context_init(&context, CPR_MIB, 1);
    cpr_file *file = cpr_file_open(&context, path);
    cpr_zip *archive = file ? open_archive(file) : NULL;
    bool is_model = archive ? count_modes(archive) > 0 : file && starts_with_weights(file);

    cpr_zip_close(archive);
    cpr_file_close(file);
    cpr_context_destroy(&context);
    return is_model || cpr_is_ktensor(path);
}
