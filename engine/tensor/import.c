#include "engine/tensor/import.h"

#include <string.h>

#include "engine/tensor/export.h"
#include "io/sys/peers.h"

/* Even the least budget keeps this much for the summary, if the tensor's size allows it. */
static const size_t LEAST_SUMMARY_BYTES = 2 * CPR_MIB;

static bool set_up_pass(cpr_store_job *job, size_t summary_bytes)
{
    const cpr_restage *restage = &job->restage;
    const cpr_layout *layout = &restage->target;

    /* A resumed job keeps the plan of the summary that it has half gathered. */
    if (!cpr_is_restoring(restage->source->context, "summary"))
        job->plan =
            cpr_summary_choose(layout, job->seed, cpr_summary_allowance(layout), summary_bytes);

    job->pass = (cpr_pass){.phase = job->phase};
    cpr_summary_init(&job->summary, restage->source, layout, &restage->grid, &job->plan,
                     &job->pass);
    cpr_survey_allow_missing(&job->summary.survey, &restage->grid);
    job->summary.with_slices = layout->dtype != CPR_C64;
    cpr_pass_add(&job->pass, &job->writer.consumer);

    return cpr_store_writer_plan(&job->writer, restage->source->context, layout,
                                 restage->grid.chunk, job->packing);
}

/* Of all that goes beside the chunks. */
static size_t section_bytes(const cpr_store_job *job)
{
    return cpr_summary_bytes(&job->summary) + cpr_store_names_bytes(job->names);
}

static size_t held_bytes(const cpr_store_job *job)
{
    return job->other_bytes + cpr_summary_bytes(&job->summary) +
           cpr_container_writer_bytes(job->restage.grid.n_boxes, section_bytes(job));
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
    cpr_context *context = restage->source->context;
    job->output = output;
    if (!cpr_checkpoint_register(context, "summary", &job->plan, sizeof job->plan))
        return false;
    if (cpr_is_restoring(context, "summary") &&
        !cpr_summary_plan_is_sound(&job->plan, &restage->target))
        return cpr_fail_checkpoint(context, "summary");

    /* Choose the route with the least summary, then give the summary what memory is left. */
    if (!cpr_restage_choose(restage, prepare_least, job, &job->pass, "writing this store"))
        return false;

    size_t left = cpr_memory_left(context);
    for (size_t bytes = left / 2;; bytes = cpr_max(bytes / 8 * 7, LEAST_SUMMARY_BYTES)) {
        set_up_pass(job, bytes);
        if (bytes == LEAST_SUMMARY_BYTES ||
            cpr_restage_bytes(restage, &job->pass) + held_bytes(job) <= left)
            break;
    }

    /* How well the data packs is not known yet, so asking for zstd waives the check. */
    bool takes_room = job->packing != CPR_PACK_ZSTD && !restage->source->gives_room_back;
    return cpr_output_check_room(
        output, takes_room * cpr_layout_bytes(&restage->target) + section_bytes(job) +
                    (restage->at.stage ? 0 : cpr_restage_scratch_bytes(restage)));
}

static bool begin_writing(void *user)
{
    cpr_store_job *job = user;
    return cpr_summary_open(&job->summary, job->output->file.context, cpr_checkpoint_register) &&
           cpr_store_writer_open(&job->writer, job->output, section_bytes(job)) &&
           cpr_output_expect(job->output, cpr_layout_bytes(&job->restage.target),
                             cpr_restage_spare_bytes(&job->restage, &job->pass));
}

bool cpr_store_job_run(cpr_store_job *job)
{
    return cpr_restage_run(&job->restage, &job->pass, begin_writing, job) &&
           cpr_summary_finish(&job->summary) &&
           cpr_summary_save(&job->summary, &job->writer.container, job->packing) &&
           cpr_store_put_names(&job->writer, job->names);
}

/* Finds the identity of the store at `path`, or 0 if there is none of this shape. */
static bool find_identity(cpr_context *context, const char *path, const cpr_layout *layout,
                          uint64_t *identity)
{
    struct stat status;
    if (!cpr_look_up(context, path, &status))
        return false;

    /* Opening the file lists it as an input, which could then not be replaced. */
    size_t n_inputs = context->n_inputs;
    cpr_store *store =
        S_ISREG(status.st_mode) ? cpr_store_open(cpr_file_open(context, path)) : NULL;

    *identity = store && (!layout || strcmp(cpr_layout_text(layout).text,
                                            cpr_layout_text(&store->source.layout).text) == 0)
                    ? store->source.identity
                    : 0;

    cpr_source_close(store ? &store->source : NULL);
    context->n_inputs = n_inputs;
    return cpr_forgive_contents(context);
}

cpr_journal *cpr_store_journal_open(const cpr_tensor *tensor, const char *path, cpr_job_spec *spec)
{
    const cpr_source *source = tensor->source;
    cpr_context *context = source->context;
    if (!cpr_check_alone(context, "this writes a store", "do it in one process"))
        return NULL;
    cpr_tensor_add_to_job_spec(tensor, spec);

    /* A run may have been killed just after it finished. That shows if we write the same store. */
    uint64_t present = 0;
    if (context->resume && !context->force && path &&
        !find_identity(context, path, &source->layout, &present))
        return NULL;
    return cpr_journal_open(context, path, source->identity ? spec : NULL, present != 0);
}

bool cpr_store_journal_close(cpr_journal *journal, bool ok)
{
    /* A resumed job may replace a store that is identical to the one that it has just written. */
    cpr_output *output = ok ? cpr_journal_output(journal) : NULL;
    if (output && !output->may_replace && output->file.context->resume) {
        cpr_container_header header;
        uint64_t present = 0;
        ok = cpr_file_read_at(&output->file, &header, sizeof header, 0) &&
             find_identity(output->file.context, output->file.path, NULL, &present);
        output->may_replace = ok && header.directory_checksum == present;
    }

    ok = ok && cpr_output_commit(output);
    cpr_journal_close(journal, ok);
    return ok;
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
    if ((has_chunk || cpr_source_awaits_copy(tensor->source)) &&
        !cpr_tensor_spool(tensor, path, !has_chunk))
        return false;

    cpr_store_job job = {.restage = {.source = tensor->source,
                                     .target = tensor->source->layout,
                                     .chunk = has_chunk ? chunk : NULL,
                                     .near_path = path},
                         .phase = "importing",
                         .packing = (cpr_packing)options->compress,
                         .seed = options->seed,
                         .names = tensor->source->names};

    bool ok = cpr_store_job_plan(&job, output) && cpr_store_job_run(&job) &&
              cpr_container_finish(&job.writer.container);
    cpr_store_job_close(&job);
    return ok;
}

static cpr_journal *open_journal(const cpr_tensor *tensor, const char *path,
                                 const cpr_import_options *options)
{
    static const char *const kinds[] = {"auto", "none", "zstd"};
    cpr_job_spec spec = {""};
    cpr_job_spec_add(&spec, "command", "import");
    cpr_job_spec_add(&spec, "--compress", "%s", kinds[options->compress]);
    cpr_job_spec_add(&spec, "--seed", "%zu", (size_t)options->seed);
    if (options->chunk_shape[0])
        cpr_job_spec_add(
            &spec, "--chunk", "%s",
            cpr_list_text((const size_t *)options->chunk_shape, tensor->source->layout.order, "x")
                .text);
    return cpr_store_journal_open(tensor, path, &spec);
}

cpr_status cpr_import(cpr_tensor *tensor, const char *path, const cpr_import_options *options)
{
    cpr_context *context = cpr_tensor_begin(tensor);
    cpr_import_options given;
    cpr_journal *journal = NULL;
    cpr_tensor *plain = NULL;
    bool ok = cpr_struct_read(context, &given, sizeof given, options) &&
              ((unsigned)given.compress <= CPR_COMPRESS_ZSTD ||
               cpr_fail(context, CPR_BAD_CALL, "unknown kind of compression")) &&
              (journal = open_journal(tensor, path, &given)) &&
              (plain = cpr_tensor_unmixed(tensor, path)) &&
              import(plain, &given, cpr_journal_output(journal));
    cpr_tensor_close_copy(plain, tensor);
    return cpr_tensor_end(tensor, cpr_store_journal_close(journal, ok));
}
