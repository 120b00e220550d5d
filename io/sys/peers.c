#include "io/sys/peers.h"

#include <limits.h>
#include <string.h>
#include <unistd.h>
#include <xxhash.h>

#include "io/sys/machine.h"

/* A reduction needs buffers of its own size, so it goes in pieces. */
static const size_t REDUCED_BYTES = 256 * CPR_KIB, BROADCAST_BYTES = 16 * CPR_MIB;

void cpr_broadcast_from(cpr_context *context, int peer, void *values, size_t bytes)
{
    const cpr_peer_link *peers = &context->peers;
    for (size_t done = 0; cpr_has_peers(context) && done < bytes; done += BROADCAST_BYTES)
        peers->broadcast(cpr_at(values, done, 1), cpr_min(BROADCAST_BYTES, bytes - done), peer,
                         peers->user);
}

void cpr_combine(cpr_context *context, void *values, size_t count, size_t element_bytes,
                 cpr_merger *merge, void *state)
{
    const cpr_peer_link *peers = &context->peers;
    size_t piece = cpr_max(REDUCED_BYTES / element_bytes, 1);
    for (size_t done = 0; cpr_has_peers(context) && done < count; done += piece)
        peers->reduce(cpr_at(values, done, element_bytes), cpr_min(piece, count - done),
                      element_bytes, merge, state, peers->user);
    cpr_broadcast_from(context, 0, values, count * element_bytes);
}

static void keep_least(const void *earlier, void *later, size_t count, void *state)
{
    (void)state;
    uint64_t *least = later;
    for (size_t i = 0; i < count; i++)
        least[i] = cpr_min(least[i], ((const uint64_t *)earlier)[i]);
}

void cpr_combine_least(cpr_context *context, uint64_t *values, size_t count)
{
    cpr_combine(context, values, count, sizeof *values, keep_least, NULL);
}

/* ---- Meetings ---- */

/* Each member ends as the least that any process gave. */
typedef struct {
    uint64_t topic, inverted_topic;     /* so both the least and the greatest are known */
    uint64_t failed, leaving, stopping; /* the first such process, or CPR_NOBODY */
    uint64_t staying;
} minutes;

static minutes hold_meeting(cpr_context *context, uint64_t topic, bool is_leaving)
{
    uint64_t index = (uint64_t)context->peers.index;
    /* A first missing entry only makes all start again, so any other failure goes before it. */
    uint64_t place = index + (context->met_missing ? (uint64_t)context->peers.count : 0);
    minutes said = {.topic = topic,
                    .inverted_topic = ~topic,
                    .failed = context->failure && !is_leaving ? place : CPR_NOBODY,
                    .leaving = is_leaving ? index : CPR_NOBODY,
                    .stopping = context->peers.asking_time != 0 ? index : CPR_NOBODY,
                    .staying = is_leaving ? CPR_NOBODY : index};
    cpr_combine_least(context, (uint64_t *)&said, sizeof said / sizeof(uint64_t));
    return said;
}

/* A process's own failure gives way too, so that all go on alike. */
static void adopt_failure(cpr_context *context, int peer)
{
    struct {
        cpr_failure kind;
        bool met_missing;
        char host[HOST_NAME_MAX + 1], message[CPR_MESSAGE_BYTES];
    } cause = {0};
    (void)gethostname(cause.host, sizeof cause.host - 1);
    pthread_mutex_lock(&context->failure_lock);
    cause.kind = context->failure;
    cause.met_missing = context->met_missing;
    memcpy(cause.message, context->message, sizeof cause.message);
    pthread_mutex_unlock(&context->failure_lock);

    cpr_broadcast_from(context, peer, &cause, sizeof cause);
    cpr_forget_failure(context);
    if (peer == 0)
        cpr_record_failure(context, cause.kind, "%s", cause.message);
    else
        cpr_record_failure(context, cause.kind, "in process %d, on %s: %s", peer, cause.host,
                           cause.message);
    context->met_missing = cause.met_missing;
}

bool cpr_meet(cpr_context *context, const char *occasion, uint64_t fingerprint)
{
    if (!cpr_has_peers(context))
        return true;
    if (context->peers.have_parted)
        return false;

    /* What it has given up on must not reach the leader's checkpoint. */
    if (context->is_abandoning && !cpr_leads(context))
        cpr_record_failure(context, CPR_CANCELLED, "stopped while %s", context->last_phase);

    minutes all =
        hold_meeting(context, XXH3_64bits_withSeed(occasion, strlen(occasion), fingerprint), false);
    if (all.stopping != CPR_NOBODY && cpr_leads(context) && context->stop_time == 0)
        context->stop_time = cpr_now();

    if (all.leaving != CPR_NOBODY)
        cpr_record_failure(context, CPR_SYSTEM_ERROR, "process %zu ended before the others",
                           (size_t)all.leaving);
    else if (all.failed != CPR_NOBODY)
        adopt_failure(context, cpr_peer_for(context, all.failed));
    else if (all.topic != ~all.inverted_topic)
        cpr_record_failure(context, CPR_SYSTEM_ERROR,
                           "the processes disagree when %s: all need the same input, options and "
                           "build, and the same kind of processor (or CPRAND_ISA and "
                           "OPENBLAS_CORETYPE set to what the oldest has)",
                           occasion);
    else
        return true;

    /* After a first missing entry, all start again together. */
    context->peers.have_parted = !context->met_missing;
    return false;
}

/* ---- Joining and leaving ---- */

void cpr_context_join(cpr_context *context, const cpr_peer_link *peers, size_t budget_bytes,
                      int threads)
{
    /* Processes on one machine share its memory, and its cores unless each is bound to its own. */
    size_t neighbours = (size_t)peers->n_on_machine;
    size_t cores = cpr_max((size_t)sysconf(_SC_NPROCESSORS_ONLN) / neighbours, 1);
    uint64_t limits[] = {budget_bytes ? budget_bytes
                                      : cpr_max(cpr_available_memory() / 2 / neighbours, 1),
                         threads ? (size_t)threads : cpr_min((size_t)cpr_available_cores(), cores)};

    context->peers = *peers;
    cpr_combine_least(context, limits, 2);
    cpr_context_init(context, limits[0], (int)limits[1]);
    context->peers = *peers;
}

void cpr_context_leave(cpr_context *context)
{
    for (bool waits = cpr_has_peers(context); waits;)
        waits = hold_meeting(context, 0, true).staying != CPR_NOBODY;
}

bool cpr_check_alone(cpr_context *context, const char *what, const char *remedy)
{
    return !cpr_has_peers(context) ||
           cpr_fail(context, CPR_BAD_CALL, "%s, which several processes cannot share: %s", what,
                    remedy);
}
