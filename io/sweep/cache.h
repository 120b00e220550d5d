/* The boxes that a sweep has read, kept so that later passes read nothing.
 *
 * Of several processes, each keeps those that it has read or been sent. */
#pragma once

#include "io/source/source.h"

typedef struct cpr_sweep_cache {
    const cpr_source *source;
    char *slots; /* of the largest size, one for each box; NULL if nothing is kept */
    bool *is_kept;
    size_t n_leading; /* the first so many are kept, at least */
} cpr_sweep_cache;

size_t cpr_cache_bytes(const cpr_source *source);
bool cpr_cache_open(cpr_sweep_cache *cache, const cpr_source *source);
void cpr_cache_close(cpr_sweep_cache *cache);

/* Threads may use these two at once, for different boxes. The first gives NULL for one not kept. */
const void *cpr_cache_find(const cpr_sweep_cache *cache, size_t id);
void cpr_cache_keep(cpr_sweep_cache *cache, size_t id, const void *values, size_t bytes);
bool cpr_cache_is_full(cpr_sweep_cache *cache);

/* For all processes at once, after a meeting. Of the boxes at positions [first, end), each gets
 * those that it needs and another has. Returns whether every one of them is kept somewhere. A NULL
 * `needs` needs all. */
typedef bool cpr_box_need(const void *user, uint64_t position, size_t id);
bool cpr_cache_exchange(cpr_sweep_cache *cache, const cpr_box *cover, uint64_t first, uint64_t end,
                        cpr_box_need *needs, const void *user);
