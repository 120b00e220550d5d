/* Reads through the page cache, into one buffer that stays in the core's cache. */
#include "io/sys/backend.h"

static void *await(cpr_reader *reader, size_t slot)
{
    const cpr_request *request = &reader->requests[slot];
    char *to = reader->buffer;
    for (size_t i = 0; i < request->n_extents; i++) {
        cpr_extent extent = request->extents[i];
        if (!cpr_file_read_at(reader->access->file, to, extent.bytes, extent.offset))
            return NULL;
        to += extent.bytes;
    }
    return reader->buffer;
}

const cpr_backend_ops cpr_pread_backend = {.submit = cpr_hint_request, .await = await};
