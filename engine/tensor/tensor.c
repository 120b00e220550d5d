#include "engine/tensor/tensor.h"

#include <math.h>
#include <string.h>

#include "engine/model/model.h"
#include "engine/tensor/callback.h"
#include "engine/tensor/missing.h"
#include "io/formats/open.h"

/* Checks the caller's account of the input, and puts it in the form that the readers take. */
static bool describe_input(cpr_context *context, cpr_input input, cpr_description *out)
{
    *out = (cpr_description){.path = input.path,
                             .variable = input.variable,
                             .decimal_mark = input.decimal_mark,
                             .order = input.order,
                             .unsized = input.order > 0 && input.shape[0] == -1,
                             .has_dtype = input.dtype != NULL,
                             .fortran_order = input.fortran_order,
                             .big_endian = input.big_endian,
                             .offset = input.offset_bytes};
    if (input.order < 0 || input.order == 1 || input.order > CPR_ORDER_LIMIT)
        return cpr_fail(context, CPR_BAD_CALL, "a shape needs 2 to %d sizes, not %d",
                        CPR_ORDER_LIMIT, input.order);

    for (int mode = 0; mode < input.order; mode++) {
        out->shape[mode] = mode == 0 && out->unsized ? 1 : (size_t)input.shape[mode];
        if ((int64_t)out->shape[mode] < 1)
            return cpr_fail(context, CPR_BAD_CALL,
                            "each size in a shape must be positive, but the first may be -1");
    }

    return !input.dtype || cpr_dtype_parse(input.dtype, &out->dtype) ||
           cpr_fail(context, CPR_BAD_CALL,
                    "\"%s\" is no element type: use u8 i8 u16 i16 u32 i32 u64 i64 f16 f32 or f64",
                    input.dtype);
}

/* Reads and checks how a store was mixed, if it was. */
static bool read_mixing(cpr_tensor *tensor)
{
    enum { EXPONENT_LIMIT = 600 };
    const cpr_container *container = &tensor->store->container;
    const cpr_layout *layout = &tensor->source->layout;
    cpr_mixing *mixing = &tensor->mixing;
    if (!cpr_container_find(container, "mixing"))
        return layout->dtype != CPR_C64 ||
               cpr_container_fail(container, "it is complex but not mixed");
    if (!cpr_container_read(container, "mixing", mixing, sizeof *mixing))
        return false;

    bool sound = mixing->kind >= CPR_MIX_WHT && mixing->kind <= CPR_MIX_FFT &&
                 mixing->source_dtype < CPR_N_DTYPES && mixing->exponent > -EXPONENT_LIMIT &&
                 mixing->exponent < EXPONENT_LIMIT && cpr_mixed_dtype(mixing) == layout->dtype &&
                 (layout->dtype != CPR_F64 || mixing->exponent == 0);

    for (int axis = 0; axis < layout->order; axis++)
        sound &= mixing->kind == CPR_MIX_WHT || layout->size[axis] <= CPR_FOURIER_LENGTH_LIMIT;
    if (!sound)
        return cpr_container_fail(container, "its record of the mixing is inconsistent");

    size_t length =
        cpr_min(cpr_section_raw_bytes(container, cpr_container_find(container, "source")),
                CPR_SOURCE_NAME_LIMIT);

    tensor->mixed_from = cpr_alloc(tensor->source->context, length + 1, 1);
    return tensor->mixed_from &&
           cpr_container_read(container, "source", tensor->mixed_from, length);
}

bool cpr_tensor_adopt(cpr_session *session, cpr_source *source, cpr_tensor **out)
{
    cpr_tensor *tensor = source ? cpr_alloc(&session->context, 1, sizeof *tensor) : NULL;
    if (!tensor) {
        cpr_source_close(source);
        return false;
    }

    *tensor = (cpr_tensor){.session = session, .source = source, .store = cpr_source_store(source)};
    if (tensor->store &&
        !(cpr_summary_read_plan(tensor->store, &tensor->summary, &tensor->totals) &&
          read_mixing(tensor))) {
        cpr_tensor_close(tensor);
        return false;
    }

    *out = tensor;
    return true;
}

cpr_dtype cpr_tensor_dtype(const cpr_tensor *tensor)
{
    return tensor->mixing.kind
               ? cpr_precision_dtype(cpr_dtype_precision((cpr_dtype)tensor->mixing.source_dtype))
               : tensor->source->layout.dtype;
}

static cpr_source *open_input(cpr_context *context, const cpr_input *theirs)
{
    cpr_input input;
    cpr_description given;
    if (!cpr_struct_read(context, &input, sizeof input, theirs) ||
        !describe_input(context, input, &given))
        return NULL;

    /* Exactly one of the two must be given. */
    if (!input.path == !(input.paths && input.n_paths)) {
        cpr_record_failure(context, CPR_BAD_CALL,
                           "name the input by either a path or a list of paths");
        return NULL;
    }

    return cpr_mark_missing(input.path
                                ? cpr_source_open(context, &given)
                                : cpr_stack_open(context, &given, input.paths, input.n_paths),
                            &input);
}

cpr_status cpr_tensor_open(cpr_session *session, const cpr_input *input, cpr_tensor **tensor)
{
    cpr_context *context = cpr_call_begin(session);
    return cpr_call_end(session, cpr_tensor_adopt(session, open_input(context, input), tensor));
}

const char *cpr_input_format(int index, const char **package)
{
    static const char *const without_a_table[] = {"zarr", "raw", "gzip", "zstd"};
    size_t n_listed = 0, at = (size_t)index;
    while (cpr_file_formats[n_listed])
        n_listed++;

    if (package)
        *package = at < n_listed ? cpr_file_formats[at]->lacking_package : NULL;
    return at < n_listed ? cpr_file_formats[at]->name
           : at - n_listed < sizeof without_a_table / sizeof *without_a_table
               ? without_a_table[at - n_listed]
               : NULL;
}

/* For values that come from the caller rather than from a file. */
static bool read_layout(cpr_context *context, const cpr_input *theirs, cpr_input *input,
                        cpr_layout *layout)
{
    cpr_description given;
    if (!cpr_struct_read(context, input, sizeof *input, theirs) ||
        !describe_input(context, *input, &given))
        return false;
    if (!given.has_dtype || given.unsized || given.big_endian || given.offset)
        return cpr_fail(context, CPR_BAD_CALL,
                        "an array needs its whole shape and its dtype, and values in "
                        "this machine's byte order");

    return cpr_layout_init(context, "the array", layout, given.order, given.shape, given.dtype,
                           given.fortran_order);
}

static cpr_source *wrap(cpr_context *context, const cpr_layout *layout, const void *values)
{
    if (!values || (uintptr_t)values % cpr_dtype_bytes(layout->dtype) != 0) {
        cpr_record_failure(context, CPR_BAD_CALL, "an array needs values, aligned to their size");
        return NULL;
    }

    cpr_array_source *array = cpr_array_source_open(context, layout, NULL, values);
    return array ? &array->source : NULL;
}

cpr_status cpr_tensor_wrap(cpr_session *session, const cpr_input *layout, const void *values,
                           cpr_tensor **tensor)
{
    cpr_context *context = cpr_call_begin(session);
    cpr_input input;
    cpr_layout ours;

    return cpr_call_end(
        session, read_layout(context, layout, &input, &ours) &&
                     cpr_tensor_adopt(
                         session, cpr_mark_missing(wrap(context, &ours, values), &input), tensor));
}

cpr_status cpr_tensor_from_callback(cpr_session *session, const cpr_input *layout,
                                    const cpr_callback *callback, cpr_tensor **tensor)
{
    cpr_context *context = cpr_call_begin(session);
    cpr_input input;
    cpr_layout ours;

    return cpr_call_end(
        session,
        read_layout(context, layout, &input, &ours) &&
            cpr_tensor_adopt(session,
                             cpr_mark_missing(cpr_callback_open(context, &ours, callback), &input),
                             tensor));
}

void cpr_tensor_close(cpr_tensor *tensor)
{
    if (!tensor)
        return;
    cpr_source_close(tensor->source);
    cpr_free(tensor->mixed_from);
    cpr_free(tensor);
}

static void describe_store(const cpr_tensor *tensor, cpr_tensor_info *info)
{
    const cpr_store *store = tensor->store;
    const cpr_source *source = &store->source;
    const cpr_container *container = &store->container;

    info->is_store = true;
    info->format_version = (int)container->header.version;
    info->norm = ldexp(sqrt(tensor->totals.squared_norm), (int)-tensor->mixing.exponent);
    info->transform =
        tensor->mixing.kind ? cpr_mixing_name((cpr_mixing_kind)tensor->mixing.kind) : NULL;
    info->mix_seed = tensor->mixing.seed;
    info->mixed_from = tensor->mixed_from;
    info->missing = tensor->totals.n_missing;

    info->file_bytes = container->header.file_bytes;
    info->summary_bytes =
        info->file_bytes -
        cpr_section_stored_bytes(container, cpr_container_find(container, "chunks"));
    info->n_chunks = source->grid.n_boxes;
    for (size_t id = 0; id < source->grid.n_boxes; id++)
        info->n_compressed_chunks += store->chunks[id].stored_bytes < store->chunks[id].raw_bytes;

    info->fit_entries = tensor->summary.n_entries;
    for (int axis = 0; axis < source->layout.order; axis++) {
        int mode = source->layout.mode[axis];
        info->chunk_shape[mode] = (int64_t)source->grid.chunk[axis];
        info->bank_fibers[mode] = tensor->summary.bank[mode];
        info->sketch_rows[mode] = (int64_t)tensor->summary.buckets[mode];
    }
}

void cpr_tensor_describe(const cpr_tensor *tensor, cpr_tensor_info *info)
{
    const cpr_source *source = tensor->source;
    const cpr_layout *layout = &source->layout;
    cpr_tensor_info ours = {.format = source->format,
                            .dtype = cpr_dtype_name(cpr_tensor_dtype(tensor)),
                            .order = layout->order,
                            .data_bytes = source->unsized ? 0 : cpr_layout_bytes(layout)};
    for (int axis = 0; axis < layout->order; axis++)
        ours.shape[layout->mode[axis]] = (int64_t)layout->size[axis];

    if (source->unsized)
        ours.shape[0] = -1;
    if (tensor->store)
        describe_store(tensor, &ours);
    cpr_struct_write(info, &ours, sizeof ours);
}

cpr_context *cpr_tensor_begin(cpr_tensor *tensor)
{
    return cpr_call_begin(tensor->session);
}

cpr_status cpr_tensor_end(cpr_tensor *tensor, bool ok)
{
    tensor->session->tensor_bytes = cpr_layout_bytes(&tensor->source->layout);
    return cpr_call_end(tensor->session, ok);
}

bool cpr_tensor_spool(cpr_tensor *tensor, const char *near_path, bool consume)
{
    cpr_source *source = tensor->source;
    if (!source->spool)
        return true;

    cpr_source *copy = source->spool(source, near_path, consume);
    if (!copy)
        return false;
    cpr_source_close(source);
    tensor->source = copy;
    return true;
}

bool cpr_tensor_check_model(const cpr_tensor *tensor, const cpr_model *model, const char *role)
{
    const cpr_source *source = tensor->source;
    const cpr_factors *factors = &model->factors;
    cpr_text theirs = cpr_list_text(factors->size, factors->order, "x");
    cpr_text ours = cpr_layout_text(&source->layout);

    return strcmp(theirs.text, ours.text) == 0 ||
           cpr_fail(source->context, CPR_BAD_INPUT, "%s has shape %s, but %s has shape %s", role,
                    theirs.text, source->name, ours.text);
}

void cpr_tensor_add_to_job_spec(const cpr_tensor *tensor, cpr_job_spec *spec)
{
    const cpr_source *source = tensor->source;
    cpr_job_spec_add(spec, "tensor's shape", "%s", cpr_layout_text(&source->layout).text);
    cpr_job_spec_add(spec, "tensor's dtype", "%s", cpr_dtype_name(source->layout.dtype));
    cpr_job_spec_add(spec, "fingerprint of the input data", "%016zx", (size_t)source->identity);
    cpr_job_spec_add(spec, "tensor's chunk shape", "%s",
                     cpr_list_text(source->grid.chunk, source->layout.order, "x").text);
}

static bool verify(cpr_tensor *tensor, uint64_t *n_damaged)
{
    if (!tensor->store)
        return cpr_fail(tensor->source->context, CPR_BAD_INPUT,
                        "%s is not a store, so it has no checksums to verify",
                        tensor->source->name);

    uint64_t count = 0;
    bool ok = cpr_store_verify(tensor->store, &count);
    if (n_damaged)
        *n_damaged = count;
    return ok;
}

cpr_status cpr_verify(cpr_tensor *store, uint64_t *n_damaged)
{
    cpr_tensor_begin(store);
    return cpr_tensor_end(store, verify(store, n_damaged));
}
