/* The members' partial results lie one after another, in the order in which they were added. */
#include "engine/passes/bundle.h"

/* Whole cache lines, so that each member's part is aligned. */
static size_t padded_partial_bytes(const cpr_consumer *member)
{
    return cpr_round_up(member->partial_bytes, 64);
}

static bool compute_all(const cpr_consumer *consumer, cpr_tile *tile, void *scratch, void *partial)
{
    const cpr_bundle *bundle = (const cpr_bundle *)consumer;

    for (size_t i = 0; i < bundle->count; i++) {
        const cpr_consumer *member = bundle->members[i];
        if (!member->compute(member, tile, scratch, partial))
            return false;
        partial = (char *)partial + padded_partial_bytes(member);
    }
    return true;
}

static bool commit_all(cpr_consumer *consumer, size_t id, const cpr_box *box, void *partial)
{
    const cpr_bundle *bundle = (const cpr_bundle *)consumer;

    for (size_t i = 0; i < bundle->count; i++) {
        cpr_consumer *member = bundle->members[i];
        if (!member->commit(member, id, box, partial))
            return false;
        partial = (char *)partial + padded_partial_bytes(member);
    }
    return true;
}

static void close_all(cpr_consumer *consumer, size_t id, const cpr_box *box)
{
    const cpr_bundle *bundle = (const cpr_bundle *)consumer;
    for (size_t i = 0; i < bundle->count; i++)
        if (bundle->members[i]->close)
            bundle->members[i]->close(bundle->members[i], id, box);
}

static void list_all(cpr_consumer *consumer, cpr_sum_list *list)
{
    const cpr_bundle *bundle = (const cpr_bundle *)consumer;
    for (size_t i = 0; i < bundle->count; i++)
        bundle->members[i]->list_sums(bundle->members[i], list);
}

cpr_bundle cpr_bundle_of(cpr_consumer **members)
{
    return (cpr_bundle){
        .consumer = {.compute = compute_all, .commit = commit_all, .list_sums = list_all},
        .members = members};
}

void cpr_bundle_add(cpr_bundle *bundle, cpr_consumer *member)
{
    cpr_consumer *all = &bundle->consumer;
    all->scratch_bytes = cpr_max(all->scratch_bytes, member->scratch_bytes);
    all->partial_bytes = cpr_min(all->partial_bytes + padded_partial_bytes(member), CPR_HUGE);
    all->uses_real |= member->uses_real;
    all->n_bands = cpr_max(all->n_bands, member->n_bands);
    if (member->close)
        all->close = close_all;

    if (bundle->members)
        bundle->members[bundle->count++] = member;
}
