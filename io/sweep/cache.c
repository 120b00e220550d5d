#include "io/sweep/cache.h"

#include <string.h>

#include "io/sys/memory.h"
#include "io/sys/peers.h"

size_t cpr_cache_bytes(const cpr_source *source)
{
    return cpr_times(source->grid.n_boxes, cpr_box_bytes(source) + sizeof(bool));
}

bool cpr_cache_open(cpr_sweep_cache *cache, const cpr_source *source)
{
    *cache =
        (cpr_sweep_cache){source, .slots = cpr_alloc(source->context, cpr_cache_bytes(source), 1)};
    if (cache->slots)
        cache->is_kept = (bool *)cache->slots + source->grid.n_boxes * cpr_box_bytes(source);
    return cache->slots != NULL;
}

void cpr_cache_close(cpr_sweep_cache *cache)
{
    cpr_free(cache->slots);
}

static void *slot_of(const cpr_sweep_cache *cache, size_t id)
{
    return cpr_at(cache->slots, id, cpr_box_bytes(cache->source));
}

const void *cpr_cache_find(const cpr_sweep_cache *cache, size_t id)
{
    return cache->slots && cache->is_kept[id] ? slot_of(cache, id) : NULL;
}

void cpr_cache_keep(cpr_sweep_cache *cache, size_t id, const void *values, size_t bytes)
{
    if (!cache->slots)
        return;
    memcpy(slot_of(cache, id), values, bytes);
    cache->is_kept[id] = true;
}

bool cpr_cache_is_full(cpr_sweep_cache *cache)
{
    if (!cache->slots)
        return false;
    size_t n_boxes = cache->source->grid.n_boxes;
    while (cache->n_leading < n_boxes && cache->is_kept[cache->n_leading])
        cache->n_leading++;
    return cache->n_leading == n_boxes;
}

bool cpr_cache_exchange(cpr_sweep_cache *cache, const cpr_box *cover, uint64_t first, uint64_t end,
                        cpr_box_need *needs, const void *user)
{
    enum { BATCH = 1024, HAS = 0, LACKS = 1 };
    const cpr_source *source = cache->source;
    cpr_context *context = source->context;
    bool has_all = true;
    for (; first < end; first += BATCH) {
        /* For each box, the first process that has it, and the first that needs it in vain. */
        uint64_t who[BATCH][2], own = (uint64_t)context->peers.index;
        size_t ids[BATCH], count = 0;
        for (uint64_t position = first; position < cpr_min(first + BATCH, end); position++) {
            size_t id = cpr_grid_covered_id(&source->grid, cover, position);
            if (id == CPR_NO_BOX)
                continue;
            who[count][HAS] = cache->is_kept[id] ? own : CPR_NOBODY;
            who[count][LACKS] =
                !cache->is_kept[id] && (!needs || needs(user, position, id)) ? own : CPR_NOBODY;
            ids[count++] = id;
        }
        cpr_combine_least(context, (uint64_t *)who, 2 * count);

        for (size_t i = 0; i < count; i++) {
            has_all &= who[i][HAS] != CPR_NOBODY;
            if (who[i][HAS] == CPR_NOBODY || who[i][LACKS] == CPR_NOBODY)
                continue;
            cpr_broadcast_from(context, (int)who[i][HAS], slot_of(cache, ids[i]),
                               cpr_box_bytes(source));
            cache->is_kept[ids[i]] = true;
        }
    }
    return has_all;
}
