#include "io/container/container.h"

#include <stdio.h>
#include <string.h>
#include <xxhash.h>

#include "io/sys/memory.h"

static size_t block_capacity(size_t n_blocks, size_t section_bytes)
{
    return n_blocks + section_bytes / CPR_SECTION_BLOCK_BYTES + CPR_SECTION_LIMIT;
}

/* The sections, the blocks, then two buffers for packing. */
size_t cpr_container_writer_bytes(size_t n_blocks, size_t section_bytes)
{
    return CPR_SECTION_LIMIT * sizeof(cpr_section) +
           cpr_times(block_capacity(n_blocks, section_bytes), sizeof(cpr_block)) +
           2 * CPR_SECTION_BLOCK_BYTES;
}

bool cpr_container_create(cpr_container_writer *writer, cpr_output *output,
                          const cpr_container_kind *kind, size_t n_blocks, size_t section_bytes)
{
    *writer = (cpr_container_writer){.output = output,
                                     .kind = kind,
                                     .end = sizeof(cpr_container_header),
                                     .block_capacity = block_capacity(n_blocks, section_bytes)};
    writer->sections =
        cpr_alloc(output->file.context, cpr_container_writer_bytes(n_blocks, section_bytes), 1);
    if (!writer->sections)
        return false;
    writer->blocks = (cpr_block *)(writer->sections + CPR_SECTION_LIMIT);
    writer->buffers = (char *)(writer->blocks + writer->block_capacity);
    return true;
}

void cpr_container_writer_close(cpr_container_writer *writer)
{
    cpr_free(writer->sections);
    writer->sections = NULL;
}

cpr_block *cpr_container_reserve(cpr_container_writer *writer, const char *name,
                                 size_t element_bytes, size_t n_blocks)
{
    if (writer->n_sections == CPR_SECTION_LIMIT ||
        n_blocks > writer->block_capacity - writer->n_blocks) {
        cpr_record_failure(writer->output->file.context, CPR_BAD_CALL,
                           "%s would pass the limit of %d sections", writer->output->file.path,
                           CPR_SECTION_LIMIT);
        return NULL;
    }
    cpr_section *section = &writer->sections[writer->n_sections++];
    (void)snprintf(section->name, sizeof section->name, "%s", name);
    section->element_bytes = element_bytes;
    section->first_block = writer->n_blocks;
    section->n_blocks = n_blocks;
    writer->n_blocks += n_blocks;
    return writer->blocks + section->first_block;
}

bool cpr_container_append(cpr_container_writer *writer, cpr_block *block, const void *stored)
{
    block->offset = writer->end;
    writer->end += block->stored_bytes;
    return cpr_output_write_at(writer->output, stored, block->stored_bytes, block->offset);
}

bool cpr_container_put(cpr_container_writer *writer, const char *name, const void *values,
                       size_t count, size_t element_bytes, cpr_packing packing)
{
    size_t bytes = count * element_bytes, n_blocks = cpr_ceil_div(bytes, CPR_SECTION_BLOCK_BYTES);
    cpr_block *blocks = cpr_container_reserve(writer, name, element_bytes, n_blocks);
    if (!blocks)
        return false;
    for (size_t i = 0; i < n_blocks; i++) {
        size_t done = i * CPR_SECTION_BLOCK_BYTES;
        const void *stored = cpr_block_encode(
            &blocks[i], cpr_block_seed(name, i), packing, element_bytes,
            (const char *)values + done, cpr_min(bytes - done, CPR_SECTION_BLOCK_BYTES),
            writer->buffers, writer->buffers + CPR_SECTION_BLOCK_BYTES);
        if (!cpr_container_append(writer, &blocks[i], stored))
            return false;
    }
    return true;
}

bool cpr_container_finish(cpr_container_writer *writer)
{
    size_t block_bytes = writer->n_blocks * sizeof(cpr_block);
    size_t bytes = writer->n_sections * sizeof(cpr_section) + block_bytes;
    writer->blocks = memmove(writer->sections + writer->n_sections, writer->blocks, block_bytes);
    cpr_container_header header = {.version = writer->kind->version,
                                   .file_bytes = writer->end + bytes,
                                   .n_sections = writer->n_sections,
                                   .n_blocks = writer->n_blocks,
                                   .directory_checksum = XXH3_64bits(writer->sections, bytes)};
    memcpy(header.magic, writer->kind->magic, CPR_MAGIC_BYTES);
    header.checksum = XXH3_64bits(&header, offsetof(cpr_container_header, checksum));
    return cpr_output_write_at(writer->output, writer->sections, bytes, writer->end) &&
           cpr_output_cut(writer->output, header.file_bytes) &&
           cpr_output_write_at(writer->output, &header, sizeof header, 0);
}
