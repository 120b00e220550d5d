/* The file format under stores and checkpoints: a header, blocks, and a directory that groups the
 * blocks into named sections. docs/file-formats.md gives it byte by byte.
 *
 * Invariants:
 * - Every byte of the file is under exactly one checksum.
 * - Nothing is used before its checksum is checked, and no length before it is bounded.
 * - A reader skips the sections that it does not know. */
#pragma once

#include "io/container/block.h"
#include "io/sys/file.h"

enum { CPR_MAGIC_BYTES = 8, CPR_SECTION_NAME_BYTES = 40, CPR_SECTION_LIMIT = 4096 };
#define CPR_SECTION_BLOCK_BYTES (256 * CPR_KIB)

typedef struct cpr_container_kind {
    const char *noun; /* "store" */
    char magic[CPR_MAGIC_BYTES];
    unsigned version; /* that is written, and the newest that is read */
} cpr_container_kind;

typedef struct cpr_container_header {
    char magic[CPR_MAGIC_BYTES];
    uint64_t version;
    uint64_t file_bytes;
    uint64_t n_sections, n_blocks; /* the directory lists these, and ends the file */
    uint64_t directory_checksum;
    uint64_t reserved;
    uint64_t checksum; /* of the fields above */
} cpr_container_header;

typedef struct cpr_section {
    char name[CPR_SECTION_NAME_BYTES];
    uint64_t element_bytes; /* for the byte shuffle */
    uint64_t first_block, n_blocks;
} cpr_section;

/* "bank.2" */
static inline cpr_text cpr_section_name(const char *stem, int number)
{
    cpr_text name = {""};
    cpr_text_append(&name, "%s.%d", stem, number);
    return name;
}

/* ---- Reading ---- */

typedef struct cpr_container {
    cpr_file *file; /* not owned */
    const cpr_container_kind *kind;
    cpr_container_header header;
    cpr_section *sections;
    cpr_block *blocks;
} cpr_container;

bool cpr_container_open(cpr_container *container, cpr_file *file, const cpr_container_kind *kind);
void cpr_container_close(cpr_container *container);
/* NULL if there is none. */
const cpr_section *cpr_container_find(const cpr_container *container, const char *name);
uint64_t cpr_section_raw_bytes(const cpr_container *container, const cpr_section *section);
uint64_t cpr_section_stored_bytes(const cpr_container *container, const cpr_section *section);
/* What one read allocates, at most. */
#define CPR_SECTION_READ_BYTES (3 * CPR_SECTION_BLOCK_BYTES)
/* Reads the first `bytes` of a section; it is damage if there are fewer. A NULL `to` only checks.
 */
bool cpr_container_read(const cpr_container *container, const char *name, void *to, size_t bytes);
/* The same, for all processes at once. Each reads some of the blocks, and passes them on. */
bool cpr_container_read_shared(const cpr_container *container, const char *name, void *to,
                               size_t bytes);
CPR_PRINTF(2) bool cpr_container_fail(const cpr_container *container, const char *what, ...);

/* ---- Writing ---- */

typedef struct cpr_container_writer {
    cpr_output *output; /* not owned */
    const cpr_container_kind *kind;
    uint64_t end; /* of the blocks written so far */
    cpr_section *sections;
    size_t n_sections;
    cpr_block *blocks;
    size_t n_blocks, block_capacity;
    char *buffers;
} cpr_container_writer;

/* `n_blocks` counts those to be reserved, and `section_bytes` is all that will be put. */
size_t cpr_container_writer_bytes(size_t n_blocks, size_t section_bytes);
bool cpr_container_create(cpr_container_writer *writer, cpr_output *output,
                          const cpr_container_kind *kind, size_t n_blocks, size_t section_bytes);
void cpr_container_writer_close(cpr_container_writer *writer);
/* Adds a section whose blocks the caller encodes and appends, in any order. */
cpr_block *cpr_container_reserve(cpr_container_writer *writer, const char *name,
                                 size_t element_bytes, size_t n_blocks);
bool cpr_container_append(cpr_container_writer *writer, cpr_block *block, const void *stored);
/* Adds a whole section. */
bool cpr_container_put(cpr_container_writer *writer, const char *name, const void *values,
                       size_t count, size_t element_bytes, cpr_packing packing);
/* Writes the directory and the header. The caller commits the output. */
bool cpr_container_finish(cpr_container_writer *writer);
