#include "engine/tensor/callback.h"

#include "io/formats/blocked.h"
#include "io/sys/memory.h"

typedef struct {
    cpr_blocked blocked;
    cpr_callback callback;
} called;

static bool read_box(cpr_blocked *blocked, const cpr_box *box, void *out, void *scratch)
{
    (void)scratch;
    const cpr_source *source = &blocked->source;
    const cpr_callback *callback = &((called *)blocked)->callback;

    /* A box goes by the axes of storage, and the caller by modes. */
    int64_t start[CPR_MAX_ORDER], extent[CPR_MAX_ORDER];
    for (int axis = 0; axis < box->order; axis++) {
        start[source->layout.mode[axis]] = (int64_t)box->start[axis];
        extent[source->layout.mode[axis]] = (int64_t)box->extent[axis];
    }
    if (!callback->read(start, extent, out, callback->user))
        return cpr_fail(source->context, CPR_SYSTEM_ERROR, "the callback could not read entries %s",
                        cpr_box_text(&source->layout, box).text);

    source->context->bytes_read += box->entries * cpr_dtype_bytes(source->layout.dtype);
    return true;
}

static bool check(cpr_context *context, int order, const cpr_callback *callback)
{
    bool has_blocks = callback->block_shape[0] != 0, sound = true;
    for (int mode = 0; mode < order; mode++)
        sound &= has_blocks ? callback->block_shape[mode] > 0 : callback->block_shape[mode] == 0;
    if (!callback->read)
        return cpr_fail(context, CPR_BAD_CALL, "the callback's `read` is NULL");

    return sound || cpr_fail(context, CPR_BAD_CALL,
                             "the block shape needs a positive size for each of the %d modes, or "
                             "none at all",
                             order);
}

cpr_source *cpr_callback_open(cpr_context *context, const cpr_layout *layout,
                              const cpr_callback *theirs)
{
    static const cpr_blocked_ops ops = {.read = read_box};
    cpr_callback callback;
    if (!cpr_struct_read(context, &callback, sizeof callback, theirs) ||
        !check(context, layout->order, &callback))
        return NULL;

    called *self = cpr_alloc(context, 1, sizeof *self);
    if (!self)
        return NULL;

    self->callback = callback;
    cpr_blocked_init(&self->blocked, context, &ops, "callback", NULL);
    cpr_source *source = &self->blocked.source;

    source->name = "the array";
    source->layout = *layout;
    source->identity = callback.identity;

    size_t block[CPR_ORDER_LIMIT] = {0};
    for (int axis = 0; axis < layout->order; axis++)
        block[axis] = (size_t)callback.block_shape[layout->mode[axis]];
    cpr_blocked_plan(&self->blocked, block[0] ? block : NULL, 0, callback.is_parallel);
    cpr_source_reserve(source, callback.working_bytes);
    return source;
}
