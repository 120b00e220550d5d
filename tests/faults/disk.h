/* A model of a disk that loses power.
 *
 * A file's bytes are safe once it is synced, and a creation, rename or unlink once the folder is.
 * Of the changes to names since then, any may survive without the others, but each is atomic. */
#pragma once

#include "tests/faults/folder.h"

/* What one power cut may leave. */
typedef struct disk_wreck {
    struct disk_wreck *next;
    folder left;
    uint64_t hash;
    size_t n_syncs;    /* that had ended */
    bool is_after_end; /* the job had returned */
} disk_wreck;

/* Starts watching the folder of outputs, to cut the power before one sync in `stride`. What the
 * folder holds now is safe. */
void disk_watch(size_t stride);
/* Stops, and returns the distinct wrecks from those cuts and from now. The caller frees. */
disk_wreck *disk_collect(void);

/* For the wrappers. They do nothing unless the disk is watched. */
void disk_note_names(void);
void disk_sync(int fd);
