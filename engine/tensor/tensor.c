#include "engine/tensor/tensor.h"

#include <math.h>
#include <string.h>

#include "engine/model/model.h"
#include "engine/tensor/agreement.h"
#include "io/sys/peers.h"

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

static bool check_shareable(const cpr_source *source)
{
    cpr_text what = {""};
    cpr_text_append(&what, "%s can only be read from its start", source->name);
    return !source->is_sequential || cpr_check_alone(source->context, what.text, "import it first");
}

bool cpr_tensor_adopt(cpr_session *session, cpr_source *source, cpr_tensor **out)
{
    cpr_tensor *tensor =
        source && check_shareable(source) ? cpr_alloc(&session->context, 1, sizeof *tensor) : NULL;
    if (!tensor) {
        cpr_source_close(source);
        return false;
    }

    *tensor = (cpr_tensor){.session = session, .source = source, .store = cpr_source_store(source)};
    tensor->summary_store = tensor->store;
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

void cpr_tensor_close(cpr_tensor *tensor)
{
    if (!tensor)
        return;
    cpr_tensor_close(tensor->unmixed);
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

    if (!copy->names)
        copy->names = cpr_source_take_names(source);
    if (copy->names && source->unsized)
        copy->names->modes[0].size = copy->layout.size[cpr_layout_axis(&copy->layout, 0)];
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

    if (strcmp(theirs.text, ours.text) != 0)
        return cpr_fail(source->context, CPR_BAD_INPUT, "%s has shape %s, but %s has shape %s",
                        role, theirs.text, source->name, ours.text);

    cpr_warn_of_other_names(source, model->names, role);
    return true;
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
