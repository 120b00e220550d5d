#include "engine/import.h"

#include "engine/export.h"

/* Even the least budget keeps this much for the summary, if the tensor's size allows it. */
static const size_t LEAST_SUMMARY_BYTES = 2 * CPR_MIB;

static bool set_up_pass(cpr_store_job *job, size_t summary_bytes)
{
    const cpr_restage *restage = &job->restage;
    const cpr_layout *layout = &restage->target;
    cpr_summary_plan plan =
        cpr_summary_choose(layout, job->seed, cpr_summary_allowance(layout), summary_bytes);
    job->pass = (cpr_pass){.phase = job->phase};
    cpr_summary_init(&job->summary, restage->source, layout, &restage->grid, &plan, &job->pass);
    job->summary.with_slices = layout->dtype != CPR_C64;
    cpr_pass_add(&job->pass, &job->writer.consumer);
    return cpr_store_writer_plan(&job->writer, restage->source->context, layout,
                                 restage->grid.chunk, job->packing);
}

static size_t held_bytes(const cpr_store_job *job)
{
    size_t summary_bytes = cpr_summary_bytes(&job->summary);
    return job->other_bytes + summary_bytes +
           cpr_container_writer_bytes(job->restage.grid.n_boxes, summary_bytes);
}

static bool prepare_least(void *user, size_t *other_bytes)
{
    bool ok = set_up_pass(user, LEAST_SUMMARY_BYTES);
    *other_bytes = held_bytes(user);
    return ok;
}

bool cpr_store_job_plan(cpr_store_job *job, cpr_output *output)
{
    cpr_restage *restage = &job->restage;
    if (!cpr_restage_choose(restage, prepare_least, job, &job->pass, "writing this store"))
        return false;
    size_t left = cpr_memory_left(restage->source->context);
    for (size_t bytes = left;; bytes = cpr_max(bytes / 8 * 7, LEAST_SUMMARY_BYTES)) {
        set_up_pass(job, bytes);
        if (bytes == LEAST_SUMMARY_BYTES ||
            cpr_restage_bytes(restage, &job->pass) + held_bytes(job) <= left)
            break;
    }
    /* How well the data packs is not known yet, so asking for zstd waives the check. */
    bool takes_room = job->packing != CPR_PACK_ZSTD && !restage->source->gives_room_back;
    return cpr_output_check_room(output, takes_room * cpr_layout_bytes(&restage->target) +
                                             cpr_summary_bytes(&job->summary) +
                                             cpr_restage_scratch_bytes(restage));
}

bool cpr_store_job_run(cpr_store_job *job, cpr_output *output)
{
    cpr_summary *summary = &job->summary;
    return cpr_summary_open(summary, output->file.context) &&
           cpr_store_writer_open(&job->writer, output, cpr_summary_bytes(summary)) &&
           cpr_restage_run(&job->restage, &job->pass) && cpr_summary_finish(summary) &&
           cpr_summary_save(summary, &job->writer.container, job->packing);
}

void cpr_store_job_close(cpr_store_job *job)
{
    cpr_summary_close(&job->summary);
    cpr_container_writer_close(&job->writer.container);
}

static bool read_chunk_shape(const cpr_source *source, const cpr_import_options *options,
                             size_t *chunk)
{
    const cpr_layout *layout = &source->layout;
    bool sound = layout->order == CPR_ORDER_LIMIT || options->chunk_shape[layout->order] == 0;
    for (int axis = 0; axis < layout->order; axis++) {
        sound &= options->chunk_shape[layout->mode[axis]] > 0;
        chunk[axis] = (size_t)options->chunk_shape[layout->mode[axis]];
    }
    return sound || cpr_fail(source->context, CPR_BAD_CALL,
                             "the chunk shape needs a positive size for each of the %d modes of %s",
                             layout->order, source->name);
}

static bool import(cpr_tensor *tensor, const cpr_import_options *options, cpr_output *output)
{
    const char *path = output->file.path;
    size_t chunk[CPR_ORDER_LIMIT];
    bool has_chunk = options->chunk_shape[0] != 0;
    if (has_chunk && !read_chunk_shape(tensor->source, options, chunk))
        return false;
    /* Samples cannot be drawn before the shape is known. */
    if ((has_chunk || tensor->source->unsized) && !cpr_tensor_spool(tensor, path, !has_chunk))
        return false;
    cpr_store_job job = {.restage = {.source = tensor->source,
                                     .target = tensor->source->layout,
                                     .chunk = has_chunk ? chunk : NULL,
                                     .near_path = path},
                         .phase = "importing",
                         .packing = (cpr_packing)options->compress,
                         .seed = options->seed};
    bool ok = cpr_store_job_plan(&job, output) && cpr_store_job_run(&job, output) &&
              cpr_container_finish(&job.writer.container) && cpr_output_commit(output);
    cpr_store_job_close(&job);
    return ok;
}

cpr_status cpr_import(cpr_tensor *tensor, const char *path, const cpr_import_options *options)
{
    cpr_context *context = cpr_tensor_begin(tensor);
    cpr_import_options given;
    cpr_output *output = NULL;
    cpr_tensor *plain = NULL;
    bool ok = cpr_struct_read(context, &given, sizeof given, options) &&
              ((unsigned)given.compress <= CPR_COMPRESS_ZSTD ||
               cpr_fail(context, CPR_BAD_CALL, "unknown kind of compression")) &&
              (output = cpr_output_open(context, path)) &&
              (plain = cpr_tensor_unmixed(tensor, path)) && import(plain, &given, output);
    cpr_tensor_close_copy(plain, tensor);
    cpr_output_close(output);
    return cpr_tensor_end(tensor, ok);
}
