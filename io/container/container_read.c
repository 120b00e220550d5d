#include "io/container/container.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <xxhash.h>

#include "io/sys/memory.h"
#include "io/sys/peers.h"

_Static_assert(sizeof(cpr_container_header) == 64 && sizeof(cpr_section) == 64 &&
                   sizeof(cpr_block) == 24,
               "these structs are the file format");

bool cpr_container_fail(const cpr_container *container, const char *what, ...)
{
    char text[CPR_MESSAGE_BYTES / 2];
    va_list arguments;
    va_start(arguments, what);
    (void)vsnprintf(text, sizeof text, what, arguments);
    va_end(arguments);
    return cpr_fail(container->file->context, CPR_DAMAGED,
                    "the %s %s is damaged: %s; restore it from a copy, or make it again",
                    container->kind->noun, container->file->path, text);
}

static bool read_header(cpr_container *container)
{
    cpr_file *file = container->file;
    cpr_container_header *header = &container->header;
    const char *noun = container->kind->noun;
    if (!file->seekable)
        return cpr_fail(file->context, CPR_BAD_CALL,
                        "%s holds a %s, which cannot be read from a pipe: give its path",
                        file->path, noun);
    if (!cpr_file_read_at(file, header, sizeof *header, 0))
        return false;
    if (memcmp(header->magic, container->kind->magic, CPR_MAGIC_BYTES) != 0)
        return cpr_container_fail(container, "it does not start as a %s does", noun);
    bool intact = XXH3_64bits(header, offsetof(cpr_container_header, checksum)) == header->checksum;
    if (header->version > container->kind->version)
        return cpr_fail(file->context, intact ? CPR_BAD_INPUT : CPR_DAMAGED,
                        "%s is a %s of format version %" PRIu64 ", newer than the version %u that "
                        "this release reads: upgrade cprand%s",
                        file->path, noun, header->version, container->kind->version,
                        intact ? "" : " (or else its header is damaged)");
    if (!intact || header->version == 0)
        return cpr_container_fail(container, "its header fails its checksum");
    if (header->file_bytes != file->bytes)
        return cpr_container_fail(container, "it is %s: it has %" PRIu64 " bytes, not %" PRIu64,
                                  file->bytes < header->file_bytes ? "truncated" : "too long",
                                  file->bytes, header->file_bytes);
    return true;
}

static bool is_sound(const cpr_container *container, uint64_t blocks_end)
{
    const cpr_container_header *header = &container->header;
    uint64_t n_blocks = 0, end = sizeof *header;
    for (size_t s = 0; s < header->n_sections; s++) {
        const cpr_section *section = &container->sections[s];
        uint64_t element_bytes = section->element_bytes;
        if (section->name[CPR_SECTION_NAME_BYTES - 1] != '\0' || section->first_block != n_blocks ||
            section->n_blocks > header->n_blocks - n_blocks || element_bytes == 0 ||
            element_bytes > 8 || (element_bytes & (element_bytes - 1)) != 0)
            return false;
        for (size_t i = 0; i < section->n_blocks; i++) {
            const cpr_block *block = &container->blocks[n_blocks++];
            if (block->raw_bytes > CPR_BLOCK_LIMIT || block->raw_bytes % element_bytes != 0 ||
                block->stored_bytes == 0 || block->stored_bytes > block->raw_bytes ||
                block->offset < sizeof *header || block->offset > blocks_end ||
                block->stored_bytes > blocks_end - block->offset)
                return false;
            end += block->stored_bytes;
        }
    }
    return n_blocks == header->n_blocks && end == blocks_end;
}

bool cpr_container_open(cpr_container *container, cpr_file *file, const cpr_container_kind *kind)
{
    *container = (cpr_container){.file = file, .kind = kind};
    const cpr_container_header *header = &container->header;
    if (!read_header(container))
        return false;
    size_t bytes = cpr_times(header->n_sections, sizeof(cpr_section)) +
                   cpr_times(header->n_blocks, sizeof(cpr_block));
    if (header->n_sections > CPR_SECTION_LIMIT || bytes > file->bytes - sizeof *header)
        return cpr_container_fail(container, "its directory is larger than the limits allow");
    container->sections = cpr_alloc(file->context, bytes, 1);
    if (!container->sections ||
        !cpr_file_read_at(file, container->sections, bytes, file->bytes - bytes))
        return false;
    container->blocks = (cpr_block *)(container->sections + header->n_sections);
    if (XXH3_64bits(container->sections, bytes) != header->directory_checksum)
        return cpr_container_fail(container, "its directory fails its checksum");
    return is_sound(container, file->bytes - bytes) ||
           cpr_container_fail(container, "its directory is inconsistent");
}

void cpr_container_close(cpr_container *container)
{
    cpr_free(container->sections);
    container->sections = NULL;
}

const cpr_section *cpr_container_find(const cpr_container *container, const char *name)
{
    for (size_t s = 0; s < container->header.n_sections; s++)
        if (strcmp(container->sections[s].name, name) == 0)
            return &container->sections[s];
    return NULL;
}

uint64_t cpr_section_raw_bytes(const cpr_container *container, const cpr_section *section)
{
    uint64_t bytes = 0;
    for (size_t i = 0; section && i < section->n_blocks; i++)
        bytes += container->blocks[section->first_block + i].raw_bytes;
    return bytes;
}

uint64_t cpr_section_stored_bytes(const cpr_container *container, const cpr_section *section)
{
    uint64_t bytes = 0;
    for (size_t i = 0; section && i < section->n_blocks; i++)
        bytes += container->blocks[section->first_block + i].stored_bytes;
    return bytes;
}

static bool read_blocks(const cpr_container *container, const cpr_section *section, char *to,
                        size_t bytes, char *buffers, size_t buffer_bytes, bool is_shared)
{
    char *raw = buffers + buffer_bytes, *scratch = raw + buffer_bytes;
    for (size_t i = 0, done = 0; done < bytes; i++) {
        const cpr_block *block = &container->blocks[section->first_block + i];
        if (block->raw_bytes > buffer_bytes)
            return cpr_container_fail(container, "section \"%s\" has too large a block",
                                      section->name);
        size_t wanted = cpr_min(block->raw_bytes, bytes - done);
        if (is_shared && !cpr_is_own_task(container->file->context, section->first_block + i)) {
            done += wanted;
            continue;
        }
        bool in_place = to && wanted == block->stored_bytes && wanted == block->raw_bytes;
        char *stored = in_place ? to + done : buffers;
        if (!cpr_file_read_at(container->file, stored, block->stored_bytes, block->offset))
            return false;
        const void *values = cpr_block_decode(block, cpr_block_seed(section->name, i),
                                              section->element_bytes, stored, raw, scratch);
        if (!values)
            return cpr_container_fail(container, "section \"%s\" fails its checksum in block %zu",
                                      section->name, i);
        if (to && !in_place)
            memcpy(to + done, values, wanted);
        done += wanted;
    }
    return true;
}

static bool read_section(const cpr_container *container, const char *name, void *to, size_t bytes,
                         bool is_shared)
{
    const cpr_section *section = cpr_container_find(container, name);
    if (bytes == 0)
        return true;
    if (!section || cpr_section_raw_bytes(container, section) < bytes)
        return cpr_container_fail(container, "section \"%s\" is missing or too short", name);
    /* Most sections are a few bytes, and clearing full buffers would cost more than the read. */
    size_t buffer_bytes = cpr_min(cpr_round_up(cpr_section_raw_bytes(container, section), 64),
                                  CPR_SECTION_BLOCK_BYTES);
    char *buffers = cpr_alloc(container->file->context, 3, buffer_bytes);
    bool ok =
        buffers && read_blocks(container, section, to, bytes, buffers, buffer_bytes, is_shared);
    cpr_free(buffers);
    return ok;
}

bool cpr_container_read(const cpr_container *container, const char *name, void *to, size_t bytes)
{
    return read_section(container, name, to, bytes, false);
}

bool cpr_container_read_shared(const cpr_container *container, const char *name, void *to,
                               size_t bytes)
{
    cpr_context *context = container->file->context;
    if (!read_section(container, name, to, bytes, true) ||
        !cpr_meet(context, "reading the summary", bytes))
        return false;
    const cpr_section *section = cpr_container_find(container, name);
    for (size_t i = 0, done = 0; done < bytes; i++) {
        size_t number = section->first_block + i;
        size_t length = cpr_min(container->blocks[number].raw_bytes, bytes - done);
        cpr_broadcast_from(context, cpr_peer_for(context, number), cpr_at(to, done, 1), length);
        done += length;
    }
    return true;
}
