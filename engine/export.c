#include "engine/tensor.h"
#include "io/formats/array_output.h"
#include "io/restage.h"

/* A consumer that writes each box to its place in a dense file. */
typedef struct {
    cpr_consumer consumer;
    const cpr_layout *layout;
    cpr_output *output;
    uint64_t data_offset;
} array_writer;

static bool write_box(const cpr_consumer *consumer, cpr_tile *tile, void *scratch, void *partial)
{
    (void)scratch, (void)partial;
    const array_writer *self = (const array_writer *)consumer;
    size_t element_bytes = cpr_dtype_bytes(tile->dtype);
    cpr_runs runs = cpr_box_runs(&tile->box, self->layout->size);
    for (size_t n = 0; n < runs.count; n++)
        if (!cpr_output_write_at(self->output, cpr_at(tile->values, n * runs.length, element_bytes),
                                 runs.length * element_bytes,
                                 self->data_offset + cpr_run_start(&runs, n) * element_bytes))
            return false;
    return true;
}

static bool choose_target(const cpr_source *source, const char *path, cpr_order order,
                          cpr_layout *target)
{
    const cpr_layout *layout = &source->layout;
    size_t shape[CPR_ORDER_LIMIT];
    cpr_layout_by_mode(layout, layout->size, shape);
    bool fortran =
        order == CPR_ORDER_FORTRAN || (order == CPR_ORDER_AUTO && cpr_has_extension(path, ".npy") &&
                                       layout->mode[layout->order - 1] == 0);
    return cpr_layout_init(source->context, source->name, target, layout->order, shape,
                           layout->dtype, fortran);
}

static bool export_array(cpr_tensor *tensor, const char *path, cpr_order order)
{
    if (!cpr_tensor_spool(tensor, path, false))
        return false;
    cpr_source *source = tensor->source;
    cpr_restage restage = {.source = source, .near_path = path};
    array_writer writer = {.consumer = {.compute = write_box}, .layout = &restage.target};
    cpr_pass pass = {.phase = "exporting", .consumers = {&writer.consumer}};
    bool ok = choose_target(source, path, order, &restage.target) &&
              (writer.output = cpr_array_output_open(source->context, path, &restage.target,
                                                     &writer.data_offset)) &&
              cpr_restage_choose(&restage, NULL, NULL, &pass, "this export") &&
              cpr_output_check_room(writer.output, cpr_layout_bytes(&restage.target) +
                                                       cpr_restage_scratch_bytes(&restage)) &&
              cpr_restage_run(&restage, &pass) && cpr_output_commit(writer.output);
    cpr_output_close(writer.output);
    return ok;
}

cpr_status cpr_export(cpr_tensor *tensor, const char *path, const cpr_export_options *options)
{
    cpr_context *context = cpr_tensor_begin(tensor);
    cpr_export_options given;
    return cpr_tensor_end(tensor, cpr_struct_read(context, &given, sizeof given, options) &&
                                      export_array(tensor, path, given.order));
}
