/* The one loop that moves data. Worker threads read the wanted boxes, with reads in flight, and
 * hand each box to every consumer of the pass.
 *
 * Invariant: boxes are computed in parallel but committed one at a time, in order. So results are
 * the same, bit for bit, at any thread count and on any back end, and a stopped pass is described
 * by its consumers' sums and a single position.
 *
 * Several processes share a pass as legs.h says. */
#pragma once

#include "io/checkpoint/journal.h"
#include "io/source/source.h"
#include "io/sweep/cache.h"
#include "io/sweep/sums.h"

typedef struct cpr_tile {
    cpr_box box;
    size_t id;
    cpr_dtype dtype;
    const void *values;
    cpr_precision precision; /* for products; a consumer may raise it for those after it */
    const void *filled; /* if the survey found NaNs: the real values with zeros in their place */
    void *converted;
    int converted_to; /* a cpr_precision, or -1 */
} cpr_tile;

/* The values in tile->precision, converted at most once. For consumers with `uses_real`. */
const void *cpr_tile_real(cpr_tile *tile);

/* The first member of each kind's own struct. */
typedef struct cpr_consumer {
    /* NULL wants every box. A box that nobody wants is not read. */
    bool (*wants)(const struct cpr_consumer *self, size_t id, const cpr_box *box);
    /* Runs on several threads at once. `scratch` is the thread's own for the whole pass, and its
     * first CPR_SCRATCH_ZEROED bytes start as zeros. */
    bool (*compute)(const struct cpr_consumer *self, cpr_tile *tile, void *scratch, void *partial);
    /* Optional. Takes in what compute() left in `partial`. */
    bool (*commit)(struct cpr_consumer *self, size_t id, const cpr_box *box, void *partial);
    /* Optional. Uses up the sums that this box completes, once they hold it and all before it. */
    void (*close)(struct cpr_consumer *self, size_t id, const cpr_box *box);
    /* If closing must make room for later boxes: the pass is so many *bands* of equal length, of
     * which each is closed before the next begins. Otherwise 0. */
    size_t n_bands;
    /* Lets processes share the pass. No worker is running. */
    void (*list_sums)(struct cpr_consumer *self, cpr_sum_list *list);
    size_t scratch_bytes, partial_bytes;
    bool uses_real;
} cpr_consumer;

enum { CPR_SCRATCH_ZEROED = 1024, CPR_CONSUMER_LIMIT = 8 };

typedef struct cpr_pass {
    const char *phase;
    cpr_consumer *consumers[CPR_CONSUMER_LIMIT]; /* up to the first NULL */
    cpr_precision precision;
    const cpr_box *region; /* only boxes that meet it; NULL for all */
    uint64_t position;     /* the boxes before this one are done */
    /* For a pass that is one part of a phase: the bytes before it, and in all. */
    uint64_t phase_done, phase_total;
} cpr_pass;

void cpr_pass_add(cpr_pass *pass, cpr_consumer *consumer);
int cpr_count_consumers(const cpr_pass *pass);
/* Its boxes, as cpr_grid_cover() gives them. The `entries` are its positions. */
cpr_box cpr_pass_cover(const cpr_source *source, const cpr_pass *pass);

typedef struct cpr_sweep cpr_sweep;

/* What running this pass needs. The sweep keeps it for the next pass. */
size_t cpr_pass_bytes(const cpr_source *source, const cpr_pass *pass);

cpr_sweep *cpr_sweep_open(cpr_source *source);
/* Stops a pass that is still running. */
void cpr_sweep_close(cpr_sweep *sweep);
/* Gives back the last pass's buffers. */
void cpr_sweep_trim(cpr_sweep *sweep);

/* While this holds, each process makes whole passes, as if it had no peers. */
void cpr_sweep_work_alone(cpr_sweep *sweep, bool is_alone);

/* From now on, keeps every box that is read, so that later passes read nothing. */
bool cpr_sweep_enable_cache(cpr_sweep *sweep);
bool cpr_sweep_has_cache(const cpr_sweep *sweep);
/* Between passes: a box's values, or NULL if it has not been kept. */
const void *cpr_sweep_cached_box(const cpr_sweep *sweep, size_t id);
/* Between passes, for all processes at once: whether they have every box among them. Each then gets
 * those that it needs. False too if one has failed. */
bool cpr_sweep_fetch_cached(cpr_sweep *sweep, cpr_box_need *needs, const void *user);

/* A name that no other kind of pass shares, so that it cannot be restored into the wrong one. */
static inline cpr_text cpr_pass_name(const char *stem, const cpr_pass *pass)
{
    cpr_text name = {""};
    cpr_text_append(&name, "%s %s", stem, pass->phase ? pass->phase : "");
    name.text[CPR_SECTION_NAME_BYTES - 1] = '\0';
    return name;
}

/* For checkpoints, by cpr_checkpoint_register() or cpr_checkpoint_register_bulk(). The caller
 * registers the consumers' sums. */
static inline bool cpr_register_position(cpr_registrar *registrar, cpr_context *context,
                                         cpr_pass *pass)
{
    return registrar(context, cpr_pass_name("at", pass).text, &pass->position,
                     sizeof pass->position);
}

/* Starts the pass in the background, from its position. */
bool cpr_sweep_start(cpr_sweep *sweep, cpr_pass *pass);
/* Waits for the started pass to end, reporting progress. */
bool cpr_sweep_finish(cpr_sweep *sweep);
/* Both of the above. */
bool cpr_sweep_run(cpr_sweep *sweep, cpr_pass *pass);
/* The same, on a sweep of its own. */
bool cpr_sweep_once(cpr_source *source, cpr_pass *pass);
/* Ends the work in hand and no more, and leaves the pass's position exact. */
bool cpr_sweep_pause(cpr_sweep *sweep);
bool cpr_sweep_proceed(cpr_sweep *sweep);
/* Pauses for good. */
bool cpr_sweep_halt(cpr_sweep *sweep);
