#include "io/store/store.h"

#include <string.h>

/* The partial result: the directory entry, then the bytes to store. */
enum { STORED_AT = 64 };

static bool encode_chunk(const cpr_consumer *consumer, cpr_tile *tile, void *scratch, void *partial)
{
    const cpr_store_writer *writer = (const cpr_store_writer *)consumer;
    size_t element_bytes = cpr_dtype_bytes(tile->dtype), bytes = tile->box.entries * element_bytes;
    void *kept = (char *)partial + STORED_AT;
    const void *stored =
        cpr_block_encode(partial, cpr_block_seed("chunks", tile->id), writer->packing,
                         element_bytes, tile->values, bytes, kept, scratch);
    if (stored != kept)
        memcpy(kept, stored, bytes);
    return true;
}

static bool append_chunk(cpr_consumer *consumer, size_t id, const cpr_box *box, void *partial)
{
    (void)box;
    cpr_store_writer *writer = (cpr_store_writer *)consumer;
    writer->chunks[id] = *(const cpr_block *)partial;
    return cpr_container_append(&writer->container, &writer->chunks[id],
                                (char *)partial + STORED_AT);
}

bool cpr_store_writer_plan(cpr_store_writer *writer, cpr_context *context, const cpr_layout *layout,
                           const size_t *chunk, cpr_packing packing)
{
    *writer = (cpr_store_writer){.layout = *layout, .packing = packing};
    cpr_grid_init(&writer->grid, layout, chunk);
    size_t bytes = writer->grid.box_entries * cpr_dtype_bytes(layout->dtype);
    writer->consumer =
        (cpr_consumer){.compute = encode_chunk,
                       .commit = append_chunk,
                       .scratch_bytes = packing == CPR_PACK_NONE ? 0 : bytes + CPR_PACKING_BYTES,
                       .partial_bytes = STORED_AT + bytes};
    return bytes <= CPR_BLOCK_LIMIT ||
           cpr_fail(context, CPR_BAD_CALL, "a chunk of %s is over the limit of %s",
                    cpr_bytes_text(bytes).text, cpr_bytes_text(CPR_BLOCK_LIMIT).text);
}

static bool keep_place(cpr_store_writer *writer)
{
    cpr_container_writer *container = &writer->container;
    cpr_context *context = container->output->file.context;
    uint64_t start = container->end;
    if (!cpr_checkpoint_register(context, "chunks", writer->chunks,
                                 writer->grid.n_boxes * sizeof(cpr_block)))
        return false;
    for (size_t id = 0; id < writer->grid.n_boxes; id++)
        container->end += writer->chunks[id].stored_bytes;
    return container->end == start || container->end <= container->output->length ||
           cpr_fail_checkpoint(context, "chunks");
}

bool cpr_store_writer_open(cpr_store_writer *writer, cpr_output *output, size_t section_bytes)
{
    const cpr_layout *layout = &writer->layout;
    cpr_tensor_record record = {.order = (uint64_t)layout->order, .dtype = layout->dtype};
    for (int axis = 0; axis < layout->order; axis++) {
        record.size[axis] = layout->size[axis];
        record.mode[axis] = (uint64_t)layout->mode[axis];
        record.chunk[axis] = writer->grid.chunk[axis];
    }
    size_t n_chunks = writer->grid.n_boxes;
    if (!cpr_container_create(&writer->container, output, &cpr_store_kind, n_chunks,
                              section_bytes) ||
        !cpr_container_put(&writer->container, "tensor", &record, sizeof record, 1, CPR_PACK_NONE))
        return false;
    writer->chunks = cpr_container_reserve(&writer->container, "chunks",
                                           cpr_dtype_bytes(layout->dtype), n_chunks);
    return writer->chunks && keep_place(writer);
}
