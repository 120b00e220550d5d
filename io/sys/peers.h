/* The processes that share a job. Each runs the same code on the same state, and they divide the
 * passes and the candidates among them. Process 0 *leads*: it alone writes, and decides to stop.
 *
 * Invariants:
 * - Every exchange follows a meeting, with no way out in between, and every call ends with one. So
 *   a process that fails just returns, and the others learn of it wherever they next meet.
 * - Once a meeting has failed there are no more in that call, since some processes have left it.
 *
 * For a process that is alone, all of this does nothing. It is for the caller's thread only. */
#pragma once

#include "io/sys/context.h"

static inline bool cpr_has_peers(const cpr_context *context)
{
    return context->peers.count > 1;
}

static inline bool cpr_leads(const cpr_context *context)
{
    return context->peers.index == 0;
}

/* Tasks are dealt in turn. */
static inline int cpr_peer_for(const cpr_context *context, size_t task)
{
    return (int)(task % (size_t)context->peers.count);
}

static inline bool cpr_is_own_task(const cpr_context *context, size_t task)
{
    return cpr_peer_for(context, task) == context->peers.index;
}

/* Takes the place of cpr_context_init(). Plans must agree, so all take the least of the limits. */
void cpr_context_join(cpr_context *context, const cpr_peer_link *peers, size_t budget_bytes,
                      int threads);
/* Waits for the others to leave too, and fails any that are still at work. */
void cpr_context_leave(cpr_context *context);

/* Waits for all. If any has failed, all fail with its cause. They also fail if they differ in the
 * `occasion`, which completes "when ...", or in the fingerprint of what they should have alike. */
bool cpr_meet(cpr_context *context, const char *occasion, uint64_t fingerprint);

/* The exchanges. The first leaves every process with the same bits. */
void cpr_combine(cpr_context *context, void *values, size_t count, size_t element_bytes,
                 cpr_merger *merge, void *state);
/* Of the indices of processes, the least is the first to say something. */
#define CPR_NOBODY UINT64_MAX
void cpr_combine_least(cpr_context *context, uint64_t *values, size_t count);
void cpr_broadcast_from(cpr_context *context, int peer, void *values, size_t bytes);

/* For work that cannot be shared. The message is "`what`, which several ...: `remedy`". */
bool cpr_check_alone(cpr_context *context, const char *what, const char *remedy);
