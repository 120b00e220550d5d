/* A source yields the boxes of its own grid. Solvers never know what lies behind it. */
#pragma once

#include "io/source/grid.h"
#include "io/source/names.h"
#include "io/sys/reader.h"

typedef struct cpr_source cpr_source;

typedef struct cpr_source_ops {
    /* For a source that lies in one file: where the box's bytes are. Returns the number of
     * extents. The sweep reads them, through the chosen back end. NULL for other sources. */
    size_t (*locate)(const cpr_source *source, size_t id, const cpr_box *box, cpr_extent *extents);
    /* Returns the box's values, dense, aligned and in this machine's byte order. They may lie in
     * `located` (the bytes of the extents above), in the calling thread's `scratch`, or in memory
     * that does not change. NULL on failure. */
    const void *(*decode)(cpr_source *source, size_t id, const cpr_box *box, void *located,
                          void *scratch);
    /* Releases what the source holds, but not the struct itself or `file`. Optional. */
    void (*close)(cpr_source *source);
} cpr_source_ops;

/* The first member of each kind's own struct, which comes from cpr_alloc(). */
struct cpr_source {
    const cpr_source_ops *ops;
    cpr_context *context;
    const char *name;   /* for messages */
    const char *format; /* for `info` */
    cpr_layout layout;
    cpr_grid grid;
    uint64_t identity; /* differs whenever the values may; 0 if a later run cannot find them */
    cpr_names *names;  /* owned; NULL if the input has none */

    cpr_file *file; /* owned; needed with `locate` */
    size_t max_extents, max_located_bytes;
    size_t scratch_bytes;
    size_t reserved_bytes;
    cpr_backend backend;        /* what to report without `locate` */
    size_t counted_entry_bytes; /* see below; 0 for those of its own type */

    bool is_scratch;      /* our own working copy, whose reads are no part of a pass */
    bool gives_room_back; /* see spool() */
    /* decode() is called by one thread at a time, and within a pass in ascending order. */
    bool serial;
    /* Going back to an earlier band of boxes means reading again from the start. */
    bool is_sequential;
    bool has_met_end; /* of such a one: another source has fetched its last box */
    /* Set if the source can be read only once. Returns a copy that can be read again, in a
     * nameless file in the folder of `near_path` (the temporary folder if that is NULL). With
     * `consume`, the copy's disk space is given back as it is read, so it too serves once. */
    cpr_source *(*spool)(cpr_source *source, const char *near_path, bool consume);
    /* A pipe of unknown length: mode 0 has size 1 until the source is spooled. */
    bool unsized;
    /* No box can be read until it is spooled. That holds for one that is unsized, too. */
    bool needs_copy;
};

static inline bool cpr_source_awaits_copy(const cpr_source *source)
{
    return source->unsized || source->needs_copy;
}

/* Of its largest box. */
static inline size_t cpr_box_bytes(const cpr_source *source)
{
    return source->grid.box_entries * cpr_dtype_bytes(source->layout.dtype);
}

/* What an entry takes in the tensor that the user gave, by which passes are counted. */
static inline size_t cpr_counted_entry_bytes(const cpr_source *source)
{
    return source->counted_entry_bytes ? source->counted_entry_bytes
                                       : cpr_dtype_bytes(source->layout.dtype);
}

/* The source's names, which are made if it has none yet. Its layout must be set. */
cpr_names *cpr_source_names(cpr_source *source);
/* The caller then owns them. */
cpr_names *cpr_source_take_names(cpr_source *source);

void cpr_source_close(cpr_source *source);
/* Counts memory against the budget until the source is closed: what a library will take for its
 * code and buffers, or what is allocated later. It cannot fail, so that whoever plans the work can
 * name the least budget. */
void cpr_source_reserve(cpr_source *source, size_t bytes);
void cpr_source_unreserve(cpr_source *source, size_t bytes);

/* A source over memory that holds `window`, densely. Only boxes inside it may be asked for. */
typedef struct cpr_array_source {
    cpr_source source;
    cpr_box window;
    const void *values;
} cpr_array_source;

/* `chunk` may be NULL. The window starts as the whole tensor. */
cpr_array_source *cpr_array_source_open(cpr_context *context, const cpr_layout *layout,
                                        const size_t *chunk, const void *values);
/* The source that the above would give, for planning a pass. */
cpr_source cpr_array_outline(cpr_context *context, const cpr_layout *layout, const size_t *chunk);
