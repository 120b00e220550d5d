/* Direct reads through io_uring, one ring for each reader.
 *
 * Each extent is widened to whole pages and read into its own part of its slot. Whatever the ring
 * does not deliver in full (a short read, EINVAL from a disk with larger sectors, a real error) is
 * finished by a plain read, which either succeeds or names the fault. */
#include "io/sys/backend.h"

#include <errno.h>
#include <liburing.h>
#include <string.h>

#include "io/sys/memory.h"

enum { RING_ENTRIES = 64 };

typedef struct {
    char *page; /* where the widened extent goes */
    int result;
    bool in_flight;
} transfer;

typedef struct {
    struct io_uring ring;
    size_t n_in_flight;
    transfer transfers[]; /* max_extents for each slot */
} ring_state;

int cpr_uring_probe(void)
{
    struct io_uring ring;
    int result = io_uring_queue_init(RING_ENTRIES, &ring, 0);
    if (result == 0)
        io_uring_queue_exit(&ring);
    return -result;
}

static bool fail_ring(cpr_reader *reader, int result)
{
    cpr_file *file = reader->access->file;
    return cpr_fail_errno(file->context, -result, "cannot read %s with io_uring (try --io pread)",
                          file->path);
}

static bool open_ring(cpr_reader *reader)
{
    const cpr_access *access = reader->access;
    size_t bytes = sizeof(ring_state) + access->depth * access->max_extents * sizeof(transfer);
    ring_state *state = cpr_alloc(access->file->context, bytes, 1);
    if (!state)
        return false;
    int result = io_uring_queue_init(RING_ENTRIES, &state->ring, 0);
    if (result < 0) {
        cpr_free(state);
        return fail_ring(reader, result);
    }
    reader->state = state;
    return true;
}

static bool is_passing(int result)
{
    return result == -EINTR || result == -EAGAIN || result == -EBUSY;
}

/* Waits for one completion. Returns 0 or -errno. */
static int reap(ring_state *state)
{
    struct io_uring_cqe *completion = NULL;
    while (io_uring_peek_cqe(&state->ring, &completion) != 0) {
        int result = io_uring_submit_and_wait(&state->ring, 1);
        if (result < 0 && !is_passing(result))
            return result;
    }
    transfer *done = io_uring_cqe_get_data(completion);
    done->result = completion->res;
    done->in_flight = false;
    state->n_in_flight--;
    io_uring_cqe_seen(&state->ring, completion);
    return 0;
}

static void close_ring(cpr_reader *reader)
{
    ring_state *state = reader->state;
    while (state->n_in_flight > 0 && reap(state) == 0)
        continue;
    io_uring_queue_exit(&state->ring);
    cpr_free(state);
}

static bool submit(cpr_reader *reader, size_t slot)
{
    ring_state *state = reader->state;
    const cpr_access *access = reader->access;
    const cpr_request *request = &reader->requests[slot];
    int fd = access->direct_fd >= 0 ? access->direct_fd : access->file->fd;
    char *page = reader->buffer + slot * reader->slot_bytes;
    for (size_t i = 0; i < request->n_extents; i++) {
        int result = state->n_in_flight == RING_ENTRIES ? reap(state) : 0;
        if (result < 0)
            return fail_ring(reader, result);
        cpr_extent extent = request->extents[i];
        size_t lead = extent.offset % CPR_PAGE, bytes = cpr_round_up(lead + extent.bytes, CPR_PAGE);
        transfer *job = &state->transfers[slot * access->max_extents + i];
        *job = (transfer){.page = page, .in_flight = true};
        struct io_uring_sqe *entry = io_uring_get_sqe(&state->ring);
        io_uring_prep_read(entry, fd, page, (unsigned)bytes, extent.offset - lead);
        io_uring_sqe_set_data(entry, job);
        state->n_in_flight++;
        page += bytes;
    }
    int result = io_uring_submit(&state->ring);
    return result >= 0 || is_passing(result) || fail_ring(reader, result);
}

static bool complete(cpr_reader *reader, transfer *job, cpr_extent extent)
{
    while (job->in_flight) {
        int result = reap(reader->state);
        if (result < 0)
            return fail_ring(reader, result);
    }
    cpr_file *file = reader->access->file;
    size_t lead = extent.offset % CPR_PAGE;
    size_t got = cpr_min(cpr_less(job->result > 0 ? (size_t)job->result : 0, lead), extent.bytes);
    file->context->bytes_read += got;
    return cpr_file_read_at(file, job->page + lead + got, extent.bytes - got, extent.offset + got);
}

static void *await(cpr_reader *reader, size_t slot)
{
    ring_state *state = reader->state;
    const cpr_request *request = &reader->requests[slot];
    char *start = reader->buffer + slot * reader->slot_bytes;
    if (request->n_extents && request->extents[0].offset % sizeof(double) == 0)
        start += request->extents[0].offset % CPR_PAGE;
    char *to = start;
    for (size_t i = 0; i < request->n_extents; i++) {
        cpr_extent extent = request->extents[i];
        transfer *job = &state->transfers[slot * reader->access->max_extents + i];
        if (!complete(reader, job, extent))
            return NULL;
        const char *from = job->page + extent.offset % CPR_PAGE;
        if (from != to)
            memmove(to, from, extent.bytes);
        to += extent.bytes;
    }
    return start;
}

const cpr_backend_ops cpr_uring_backend = {
    .owns_slots = true, .open = open_ring, .close = close_ring, .submit = submit, .await = await};
