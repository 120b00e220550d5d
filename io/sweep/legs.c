#include "io/sweep/legs.h"

#include <xxhash.h>

#include "io/sys/memory.h"

/* A share is long enough to hide the start of its reads and the wait for the slowest process, and
 * short enough that a failure or a request to stop is soon heard of. */
enum { SHARE_BOXES = 1024 };
static const size_t SHARE_BYTES = CPR_GIB;
/* But it has this many times the bytes of the sums, so that exchanging those costs little. */
enum { READ_FOR_EXCHANGED = 64 };
/* With this many bands for each process, one more or less hardly matters. */
enum { AMPLE_BANDS = 16 };

bool cpr_is_shared(const cpr_context *context, const cpr_pass *pass)
{
    bool is_shared = cpr_has_peers(context) && pass->consumers[0];
    for (int i = 0; i < cpr_count_consumers(pass); i++)
        is_shared &= pass->consumers[i]->list_sums != NULL;
    return is_shared;
}

/* Returns their bytes. */
static size_t list_sums(const cpr_pass *pass, cpr_sum_list list)
{
    for (int i = 0; i < cpr_count_consumers(pass); i++)
        pass->consumers[i]->list_sums(pass->consumers[i], &list);
    return list.bytes;
}

/* ---- Planning ---- */

/* The positions that a leg should have, in all its shares. */
static uint64_t usual_length(const cpr_source *source, const cpr_pass *pass, bool has_whole_bands)
{
    size_t box_bytes = cpr_box_bytes(source);
    size_t exchanged =
        list_sums(pass, (cpr_sum_list){CPR_MEASURING_SUMS, .has_whole_bands = has_whole_bands});
    size_t share = cpr_max(cpr_clamp(SHARE_BYTES / box_bytes, 1, SHARE_BOXES),
                           cpr_times(exchanged, READ_FOR_EXCHANGED) / box_bytes);
    return cpr_times(share, (size_t)source->context->peers.count);
}

/* The multiple of `grain` in the leg that comes nearest to having that share of its entries before
 * it. Boxes at the far edges are smaller, so counting them would not do. */
static uint64_t cut(const cpr_leg *leg, const cpr_grid *grid, const cpr_box *cover, size_t grain,
                    double share)
{
    double start = (double)cpr_grid_entries_before(grid, cover, leg->first);
    double wanted =
        start + share * ((double)cpr_grid_entries_before(grid, cover, leg->end) - start);
    uint64_t low = leg->first / grain, high = leg->end / grain;
    while (low < high) {
        uint64_t middle = (low + high) / 2;
        double centre = ((double)cpr_grid_entries_before(grid, cover, middle * grain) +
                         (double)cpr_grid_entries_before(grid, cover, (middle + 1) * grain)) /
                        2;
        if (centre <= wanted)
            low = middle + 1;
        else
            high = middle;
    }
    return cpr_max(low * grain, leg->first);
}

/* How many of the first bands go to one process each. The others are divided, one at a time. */
static size_t count_whole_bands(const cpr_source *source, const cpr_pass *pass, size_t n_bands,
                                size_t band)
{
    size_t n_peers = (size_t)source->context->peers.count;
    if (n_bands == 0 || band >= usual_length(source, pass, false))
        return 0;
    if (n_bands >= AMPLE_BANDS * n_peers || band == cpr_grid_group_boxes(&source->grid))
        return n_bands;
    return (n_bands - 1) / n_peers * n_peers; /* the last may be thin */
}

cpr_leg cpr_plan_leg(const cpr_source *source, const cpr_box *cover, const cpr_pass *pass)
{
    const cpr_peer_link *peers = &source->context->peers;
    size_t n_peers = (size_t)peers->count, n_bands = 0;
    for (int i = 0; i < cpr_count_consumers(pass); i++)
        n_bands = cpr_max(n_bands, pass->consumers[i]->n_bands);
    size_t band = cover->entries / cpr_max(n_bands, 1), at_band = pass->position / band;
    size_t n_whole = count_whole_bands(source, pass, n_bands, band);

    /* What is left before the next change of kind is cut into legs of about equal length. */
    cpr_leg leg = {.first = pass->position,
                   .has_whole_bands = pass->position % band == 0 && at_band < n_whole};
    size_t grain = leg.has_whole_bands ? band : cpr_grid_group_boxes(&source->grid);
    uint64_t from = leg.first - leg.first % grain;
    uint64_t left = (leg.has_whole_bands ? n_whole : at_band + 1) * band - from;
    size_t n_legs = cpr_ceil_div(left, usual_length(source, pass, leg.has_whole_bands));
    leg.end = from + cpr_min(cpr_round_up(cpr_ceil_div(left, n_legs), grain * n_peers), left);

    /* The shares move round with the bands, so that the odd box does not always go to one. */
    size_t turn = ((size_t)peers->index + at_band) % n_peers;
    leg.own_first = cut(&leg, &source->grid, cover, grain, (double)turn / (double)n_peers);
    leg.own_end = cut(&leg, &source->grid, cover, grain, (double)(turn + 1) / (double)n_peers);
    return leg;
}

/* ---- Running ---- */

bool cpr_leg_begin(cpr_leg *leg, const cpr_source *source, const cpr_box *cover, cpr_pass *pass,
                   uint64_t fingerprint)
{
    cpr_context *context = source->context;
    *leg = cpr_plan_leg(source, cover, pass);
    cpr_sum_list list = {CPR_MEASURING_SUMS, .has_whole_bands = leg->has_whole_bands};
    uint64_t facts[] = {source->identity, cover->entries,        leg->first,
                        leg->end,         list_sums(pass, list), fingerprint};
    if (!cpr_meet(context, "starting a pass", XXH3_64bits(facts, sizeof facts)))
        return false;

    list.action = CPR_ZEROING_SUMS;
    if (!cpr_leads(context))
        list_sums(pass, list);
    pass->position = leg->own_first;
    return true;
}

static void close_boxes(const cpr_leg *leg, const cpr_grid *grid, const cpr_box *cover,
                        cpr_consumer *consumer)
{
    for (uint64_t position = leg->first; consumer->close && position < leg->end; position++) {
        size_t id = cpr_grid_covered_id(grid, cover, position);
        if (id == CPR_NO_BOX)
            continue;
        cpr_box box = cpr_grid_box(grid, id);
        consumer->close(consumer, id, &box);
    }
}

bool cpr_leg_end(const cpr_leg *leg, const cpr_source *source, const cpr_box *cover, cpr_pass *pass)
{
    if (!cpr_meet(source->context, "combining their sums", leg->end))
        return false;
    list_sums(pass, (cpr_sum_list){CPR_COMBINING_SUMS, source->context,
                                   .has_whole_bands = leg->has_whole_bands});
    for (int i = 0; !leg->has_whole_bands && i < cpr_count_consumers(pass); i++)
        close_boxes(leg, &source->grid, cover, pass->consumers[i]);
    pass->position = leg->end;
    if (leg->end == cover->entries)
        cpr_level_memory(source->context);
    return true;
}
