#include "tests/tiny_store.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "engine/tensor/tensor.h"
#include "tests/support.h"

enum { FIT_ENTRIES = 32 };

static bool copy_section(const cpr_container *from, const cpr_section *section,
                         cpr_container_writer *to)
{
    cpr_block *blocks =
        cpr_container_reserve(to, section->name, section->element_bytes, section->n_blocks);
    bool ok = blocks != NULL;
    for (size_t i = 0; ok && i < section->n_blocks; i++) {
        cpr_block *block = &blocks[i];
        *block = from->blocks[section->first_block + i];
        void *stored = malloc(block->stored_bytes);
        ok = stored && cpr_file_read_at(from->file, stored, block->stored_bytes, block->offset) &&
             cpr_container_append(to, block, stored);
        free(stored);
    }
    return ok;
}

/* The first entries of a sample are a sample too. */
static bool copy_trimmed(const cpr_tensor *tensor, const cpr_section *section,
                         cpr_container_writer *to)
{
    const cpr_container *from = &tensor->store->container;
    cpr_summary_plan plan = tensor->summary;
    plan.n_entries = FIT_ENTRIES;
    double entries[FIT_ENTRIES];
    if (strcmp(section->name, "samples") == 0)
        return cpr_container_put(to, "samples", &plan, sizeof plan, 1, CPR_PACK_NONE);
    if (strcmp(section->name, "entries") != 0)
        return copy_section(from, section, to);
    return cpr_container_read(from, "entries", entries, FIT_ENTRIES * section->element_bytes) &&
           cpr_container_put(to, "entries", entries, FIT_ENTRIES, section->element_bytes,
                             CPR_PACK_ZSTD);
}

void test_trim_store(const char *path)
{
    const char *trimmed = test_path("trimmed.cprs");
    cpr_session *session = test_session(0, 1);
    cpr_input input = {.size = sizeof input, .path = path};
    cpr_tensor *tensor = NULL;
    if (cpr_tensor_open(session, &input, &tensor) != CPR_OK)
        abort();
    const cpr_container *from = &tensor->store->container;
    cpr_output *output = cpr_output_open(&session->context, trimmed);
    cpr_container_writer to = {0};
    bool ok =
        output && cpr_container_create(&to, output, &cpr_store_kind, from->header.n_blocks, 0);
    for (size_t s = 0; ok && s < from->header.n_sections; s++)
        ok = copy_trimmed(tensor, &from->sections[s], &to);
    if (!ok || !cpr_container_finish(&to) || !cpr_output_commit(output) ||
        rename(trimmed, path) != 0)
        abort();
    cpr_container_writer_close(&to);
    cpr_output_close(output);
    cpr_tensor_close(tensor);
    cpr_session_close(session);
}
