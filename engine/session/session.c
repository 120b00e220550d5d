#include "engine/session/session.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "io/container/block.h"
#include "io/source/layout.h"
#include "io/sys/peers.h"
#include "kernels/linalg.h"

/* Public constants are cast straight to internal ones, and back. */
#define SAME(a, b) _Static_assert((int)(a) == (int)(b), #a " and " #b " must agree")
SAME(CPR_EUSAGE, CPR_BAD_CALL);
SAME(CPR_EINPUT, CPR_BAD_INPUT);
SAME(CPR_ECORRUPT, CPR_DAMAGED);
SAME(CPR_EIO, CPR_SYSTEM_ERROR);
SAME(CPR_ENOMEM, CPR_NO_MEMORY);
SAME(CPR_EEXIST, CPR_IN_THE_WAY);
SAME(CPR_ECANCELLED, CPR_CANCELLED);
SAME(CPR_IO_URING, CPR_BACKEND_URING);
SAME(CPR_IO_MMAP, CPR_BACKEND_MMAP);
SAME(CPR_IO_PREAD, CPR_BACKEND_PREAD);
SAME(CPR_COMPRESS_ZSTD, CPR_PACK_ZSTD);
SAME(CPR_MAX_ORDER, CPR_ORDER_LIMIT);

enum { THREAD_LIMIT = 1024 };

const char *cpr_version(void)
{
    return CPRAND_VERSION;
}

const char *cpr_instruction_set(void)
{
    return cpr_kernels_get()->name;
}

static bool forward_step(cpr_context *context, const cpr_step *step)
{
    const cpr_settings *settings = &((cpr_session *)context)->settings;
    cpr_progress progress = {step->phase, step->unit, step->done, step->total, step->fit};
    return settings->on_progress(&progress, settings->user);
}

static void forward_message(cpr_context *context, bool warning, const char *text)
{
    const cpr_settings *settings = &((cpr_session *)context)->settings;
    settings->on_message(warning ? CPR_WARNING : CPR_NOTE, text, settings->user);
}

/* False if the caller's struct is not initialized, or sets a field that we do not know. */
static bool copy_struct(void *ours, size_t our_bytes, const void *theirs)
{
    memset(ours, 0, our_bytes);
    if (!theirs)
        return true;

    /* Every public struct starts with its own size. */
    size_t their_bytes = *(const size_t *)theirs;
    if (their_bytes < sizeof(size_t) || their_bytes > 64 * CPR_KIB)
        return false;

    for (size_t i = our_bytes; i < their_bytes; i++)
        if (((const char *)theirs)[i] != 0)
            return false;
    memcpy(ours, theirs, cpr_min(our_bytes, their_bytes));
    return true;
}

bool cpr_struct_read(cpr_context *context, void *ours, size_t our_bytes, const void *theirs)
{
    return copy_struct(ours, our_bytes, theirs) ||
           cpr_fail(context, CPR_BAD_CALL,
                    "an options struct was not made with CPR_INIT, or uses options newer than "
                    "cprand " CPRAND_VERSION);
}

void cpr_struct_write(void *theirs, const void *ours, size_t our_bytes)
{
    /* The first field is the size of the caller's struct, and must stay. */
    if (theirs)
        memcpy((size_t *)theirs + 1, (const size_t *)ours + 1,
               cpr_less(cpr_min(*(size_t *)theirs, our_bytes), sizeof(size_t)));
}

static bool read_peers(const cpr_peers *theirs, cpr_peer_link *link)
{
    cpr_peers given;
    if (!copy_struct(&given, sizeof given, theirs))
        return false;
    *link = (cpr_peer_link){.count = theirs ? given.count : 1,
                            .index = given.index,
                            .n_on_machine = given.n_on_machine > 0 ? given.n_on_machine : 1,
                            .own_bytes = cpr_min(given.own_bytes, CPR_HUGE / 16),
                            .reduce = given.reduce,
                            .broadcast = given.broadcast,
                            .user = given.user};
    return link->index >= 0 && link->index < link->count &&
           (link->count == 1 || (link->reduce && link->broadcast));
}

cpr_status cpr_session_open(const cpr_settings *settings, cpr_session **session)
{
    cpr_settings given;
    cpr_peer_link peers;
    if (!session || !copy_struct(&given, sizeof given, settings) || given.threads < 0 ||
        given.threads > THREAD_LIMIT || (unsigned)given.io > CPR_IO_PREAD ||
        !read_peers(given.peers, &peers))
        return CPR_EUSAGE;

    cpr_session *self = calloc(1, sizeof *self);
    if (!self)
        return CPR_ENOMEM;

    cpr_context *context = &self->context;
    cpr_context_join(context, &peers, cpr_min(given.memory_bytes, CPR_HUGE / 16), given.threads);
    self->settings = given;

    context->backend = (cpr_backend)given.io;
    context->force = given.force;
    context->owns_process = given.owns_process;
    if (given.owns_process)
        cpr_blas_dismiss_threads();

    context->resume = given.resume;
    context->takes_checkpoints = !given.no_checkpoints;
    context->checkpoint_seconds = given.checkpoint_seconds;
    context->on_step = given.on_progress ? forward_step : NULL;
    context->on_message = given.on_message ? forward_message : NULL;

    *session = self;
    return CPR_OK;
}

void cpr_session_close(cpr_session *session)
{
    if (!session)
        return;
    cpr_context_leave(&session->context);
    cpr_context_destroy(&session->context);
    free(session);
}

const char *cpr_session_error(const cpr_session *session)
{
    return session->context.message;
}

bool cpr_session_can_resume(const cpr_session *session)
{
    return session->context.can_resume;
}

void cpr_session_cost(const cpr_session *session, cpr_cost *cost)
{
    static const char *const backends[] = {"none", "uring", "mmap", "pread", "stream", "memory"};
    const cpr_context *context = &session->context;
    size_t pass_bytes = session->tensor_bytes;

    cpr_cost ours = {.passes = pass_bytes ? (double)context->bytes_decoded / (double)pass_bytes : 0,
                     .bytes_read = context->bytes_read,
                     .bytes_written = context->bytes_written,
                     .seconds = session->seconds,
                     .io = backends[context->backend_used]};
    cpr_struct_write(cost, &ours, sizeof ours);
}

cpr_context *cpr_call_begin(cpr_session *session)
{
    cpr_context *context = &session->context;
    cpr_forget_failure(context);
    context->bytes_read = context->bytes_written = context->bytes_decoded = 0;
    context->backend_used = CPR_BACKEND_AUTO;
    context->caller = pthread_self();
    context->last_step = (cpr_step){"starting", "iterations", 0, 0, NAN};
    context->last_step_time = context->stop_time = 0;
    context->is_abandoning = context->can_resume = false;
    context->peers.asking_time = 0;
    context->peers.have_parted = false;

    session->tensor_bytes = 0;
    session->start_time = cpr_now();
    cpr_blas_begin();
    return context;
}

cpr_status cpr_call_end(cpr_session *session, bool ok)
{
    cpr_context *context = &session->context;
    cpr_blas_end();
    session->seconds = cpr_now() - session->start_time;

    /* Only the first failure is kept, so this message shows only if none was recorded. */
    if (ok)
        cpr_forget_failure(context);
    else
        cpr_record_failure(context, CPR_SYSTEM_ERROR, "internal error: a failure without a cause");
    cpr_meet(context, "ending their work", 0);
    return (cpr_status)context->failure;
}
