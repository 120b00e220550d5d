/* Invariants:
 * - The final name only ever points to a whole, synced file.
 * - Whoever holds the lock on PATH.partial owns both names. The lock dies with its process, so a
 *   killed run blocks nobody. */
#include "io/sys/file.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "io/sys/memory.h"
#include "io/sys/peers.h"
#include "io/sys/write_queue.h"

/* How far the disk may fall behind. It keeps every sync short, so that a run can stop at once. */
static const size_t LAG_BYTES = 64 * CPR_MIB;
/* A smaller ring makes direct writes too short to reach the disk's rate. */
static const size_t LEAST_RING_BYTES = 4 * CPR_MIB;

bool cpr_check_not_input(cpr_context *context, const char *path)
{
    struct stat status;
    if (!cpr_look_up(context, path, &status))
        return false;
    if (status.st_mode == 0)
        return true;
    for (size_t i = 0; i < context->n_inputs; i++)
        if (context->inputs[i].device == status.st_dev && context->inputs[i].inode == status.st_ino)
            return cpr_fail(context, CPR_IN_THE_WAY,
                            "%s is an input of this run, and an input is never replaced: "
                            "choose another output",
                            path);
    return S_ISREG(status.st_mode) ||
           cpr_fail(context, CPR_IN_THE_WAY, "%s is %s: name a file for the output", path,
                    S_ISDIR(status.st_mode) ? "a folder" : "not a regular file");
}

static bool fail_exists(cpr_output *output)
{
    return cpr_fail(output->file.context, CPR_IN_THE_WAY,
                    "%s already exists: give --force to replace it, or choose another output",
                    output->file.path);
}

static bool fail_write(cpr_output *output)
{
    return cpr_fail_errno(output->file.context, errno, "cannot write %s", output->file.path);
}

/* Of a call that the kernel or the file system does not offer. */
static bool is_unsupported(int error)
{
    return error == ENOSYS || error == EOPNOTSUPP || error == EINVAL || error == ESPIPE;
}

/* NFS and FUSE may report a failed write only when a descriptor is closed. Closing a copy gets that
 * report, and keeps the file open and locked. */
static bool check_close(cpr_output *output)
{
    int copy = fcntl(output->file.fd, F_DUPFD_CLOEXEC, 3);
    return (copy >= 0 && (close(copy) == 0 || errno == EINTR)) || fail_write(output);
}

static int open_to_write(const char *path)
{
    int fd;
    do
        fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC | O_NOFOLLOW, 0666);
    while (fd < 0 && errno == EINTR);
    return fd;
}

/* A file system without locks is no reason to refuse work. */
static bool try_lock(int fd)
{
    while (flock(fd, LOCK_EX | LOCK_NB) != 0)
        if (errno != EINTR)
            return errno != EWOULDBLOCK;
    return true;
}

static bool lock_partial(cpr_output *output)
{
    cpr_file *file = &output->file;
    for (;;) {
        int fd = open_to_write(output->partial_path);
        if (fd < 0)
            return fail_write(output);
        if (!try_lock(fd)) {
            close(fd);
            return cpr_fail(file->context, CPR_IN_THE_WAY,
                            "another process is writing %s: wait for it, or choose another output",
                            file->path);
        }
        file->fd = fd;
        /* Should we fail here, a checkpoint may count on what it holds. */
        output->stays = lseek(fd, 0, SEEK_END) != 0;
        struct stat held, named;
        int lookup = stat(output->partial_path, &named);
        if ((lookup != 0 && errno != ENOENT) || fstat(fd, &held) != 0)
            return fail_write(output);
        output->stays = false;
        output->length = (uint64_t)held.st_size;
        /* The previous owner may have renamed the file between our open and our lock. */
        if (lookup == 0 && named.st_ino == held.st_ino)
            return true;
        close(fd);
        file->fd = -1;
    }
}

static cpr_output *make_output(cpr_context *context)
{
    cpr_output *output = cpr_alloc(context, 1, sizeof *output);
    if (output)
        output->file = (cpr_file){.context = context, .fd = -1, .seekable = true};
    return output;
}

cpr_output *cpr_output_name(cpr_context *context, const char *path)
{
    if (!path || path[0] == '\0' || strcmp(path, "-") == 0) {
        cpr_record_failure(context, CPR_BAD_CALL, "the output must be a file: give its name");
        return NULL;
    }
    cpr_output *output = make_output(context);
    if (!output)
        return NULL;
    output->may_replace = context->force;
    output->file.path = cpr_format(context, "%s", path);
    output->partial_path = cpr_format(context, "%s.partial", path);
    if (output->file.path && output->partial_path)
        return output;
    cpr_output_close(output);
    return NULL;
}

cpr_output *cpr_output_claim(cpr_context *context, const char *path)
{
    cpr_output *output = cpr_output_name(context, path);
    if (output && cpr_check_not_input(context, path) &&
        cpr_check_not_input(context, output->partial_path) && lock_partial(output))
        return output;
    cpr_output_close(output);
    return NULL;
}

bool cpr_output_check_vacant(cpr_output *output)
{
    struct stat status;
    return output->may_replace ||
           (cpr_look_up_name(output->file.context, output->file.path, &status) &&
            (status.st_mode == 0 || fail_exists(output)));
}

/* A queue that has failed stays, so that nothing more succeeds on a file that lacks its bytes. */
static bool end_queue(cpr_output *output)
{
    if (!cpr_write_queue_drain(output->queue))
        return false;
    cpr_write_queue_close(output->queue);
    output->queue = NULL;
    return true;
}

bool cpr_output_cut(cpr_output *output, uint64_t length)
{
    if (!end_queue(output))
        return false;
    while (output->length != length && ftruncate(output->file.fd, (off_t)length) != 0)
        if (errno != EINTR)
            return fail_write(output);
    output->length = length;
    return true;
}

cpr_output *cpr_output_open(cpr_context *context, const char *path)
{
    if (!cpr_check_alone(context, "this writes a file", "do it in one process"))
        return NULL;
    cpr_output *output = cpr_output_claim(context, path);
    if (output && cpr_output_check_vacant(output) && cpr_output_cut(output, 0))
        return output;
    cpr_output_close(output);
    return NULL;
}

/* Each process would make its own, of the whole tensor. */
static cpr_output *make_scratch(cpr_context *context)
{
    return cpr_check_alone(context, "this needs a working copy of the tensor",
                           "give an unmixed store from `cprand import`, or for --method mix one "
                           "from `cprand mix`")
               ? make_output(context)
               : NULL;
}

cpr_output *cpr_named_scratch_open(cpr_context *context, const char *path, uint64_t length)
{
    cpr_output *output = make_scratch(context);
    if (output && (output->file.path = cpr_format(context, "%s", path))) {
        output->file.fd = open_to_write(path);
        output->length = UINT64_MAX;
        if (output->file.fd >= 0 ? cpr_output_cut(output, length) : fail_write(output))
            return output;
    }
    cpr_output_close(output);
    return NULL;
}

static void folder_of(const char *path, char folder[PATH_MAX])
{
    const char *slash = strrchr(path, '/');
    if (slash)
        (void)snprintf(folder, PATH_MAX, "%.*s", (int)(slash - path) + (slash == path), path);
    else
        (void)snprintf(folder, PATH_MAX, ".");
}

cpr_output *cpr_scratch_open(cpr_context *context, const char *near_path)
{
    char folder[PATH_MAX], name[PATH_MAX + 32];
    const char *temporary = getenv("TMPDIR");
    if (near_path)
        folder_of(near_path, folder);
    else
        (void)snprintf(folder, sizeof folder, "%s", temporary ? temporary : "/var/tmp");
    (void)snprintf(name, sizeof name, "%s/.cprand-XXXXXX", folder);

    cpr_output *output = make_scratch(context);
    if (!output)
        return NULL;
    output->is_temporary = true;
    output->file.path = cpr_format(context, "a working copy in %s", folder);
    if (output->file.path) {
        output->file.fd = mkostemp(name, O_CLOEXEC);
        if (output->file.fd >= 0 && unlink(name) == 0)
            return output;
        fail_write(output);
    }
    cpr_output_close(output);
    return NULL;
}

cpr_file *cpr_output_reopen(cpr_output *output)
{
    cpr_context *context = output->file.context;
    cpr_file *file =
        end_queue(output) && check_close(output) ? cpr_alloc(context, 1, sizeof *file) : NULL;
    if (!file)
        return NULL;
    *file = output->file;
    file->path = cpr_format(context, "%s", output->file.path);
    file->fd = fcntl(output->file.fd, F_DUPFD_CLOEXEC, 3);
    struct stat status;
    if (file->path && file->fd >= 0 && fstat(file->fd, &status) == 0) {
        file->bytes = (uint64_t)status.st_size;
        return file;
    }
    fail_write(output);
    cpr_file_close(file);
    return NULL;
}

bool cpr_output_check_room(cpr_output *output, uint64_t bytes)
{
    struct statvfs disk;
    if (fstatvfs(output->file.fd, &disk) != 0 || disk.f_blocks == 0)
        return true;
    uint64_t room = (uint64_t)disk.f_bavail * disk.f_frsize;
    bytes = cpr_less(bytes, output->length);
    return bytes <= room ||
           cpr_fail(output->file.context, CPR_SYSTEM_ERROR,
                    "no room for %s: it needs %s of space and its disk has %s free",
                    output->file.path, cpr_bytes_text(bytes).text, cpr_bytes_text(room).text);
}

static bool sync_up_to(int fd, uint64_t end, unsigned action)
{
    while (sync_file_range(fd, 0, (off_t)end, action) != 0)
        if (errno != EINTR)
            return false;
    return true;
}

/* Starting the disk now overlaps it with our work. Only what lies well behind is waited for. */
static bool write_behind(cpr_output *output, size_t bytes, uint64_t offset)
{
    const uint64_t window = LAG_BYTES / 8;
    int fd = output->file.fd;
    uint64_t before = atomic_fetch_add(&output->unsent_bytes, bytes), end = offset + bytes;
    if (before / window == (before + bytes) / window)
        return true;

    if (!sync_up_to(fd, end / CPR_PAGE * CPR_PAGE, SYNC_FILE_RANGE_WRITE))
        return is_unsupported(errno) || fail_write(output);

    /* Waiting takes the report of a failed write away from fsync(), so it must be passed on. */
    return end <= LAG_BYTES || sync_up_to(fd, end - LAG_BYTES, SYNC_FILE_RANGE_WAIT_BEFORE) ||
           fail_write(output);
}

static bool write_plainly(cpr_output *output, const void *buffer, size_t bytes, uint64_t offset)
{
    int fd = output->file.fd;
    for (size_t done = 0; done < bytes;) {
        ssize_t put = pwrite(fd, (const char *)buffer + done, bytes - done, (off_t)(offset + done));
        if (put < 0 && errno != EINTR)
            return fail_write(output);
        done += put > 0 ? (size_t)put : 0;
    }
    return output->is_temporary || write_behind(output, bytes, offset);
}

bool cpr_output_open_queue(cpr_output *output, size_t ring_bytes)
{
    return end_queue(output) &&
           cpr_write_queue_open(&output->queue, output, ring_bytes, write_plainly);
}

bool cpr_output_expect(cpr_output *output, uint64_t bytes, size_t spare_bytes)
{
    /* The other half is for reading ahead and for further threads. */
    size_t ring_bytes = cpr_min(spare_bytes / 2, LAG_BYTES);
    bool suits_cache = bytes <= output->file.context->budget_bytes || output->is_temporary ||
                       cpr_file_lives_in_memory(&output->file);
    return suits_cache || ring_bytes < LEAST_RING_BYTES ||
           cpr_output_open_queue(output, ring_bytes);
}

bool cpr_output_write_at(cpr_output *output, const void *buffer, size_t bytes, uint64_t offset)
{
    if (output->queue && offset != output->length && !end_queue(output))
        return false;
    if (!(output->queue ? cpr_write_queue_append(output->queue, buffer, bytes)
                        : write_plainly(output, buffer, bytes, offset)))
        return false;

    output->file.context->bytes_written += bytes;
    for (uint64_t length = output->length; length < offset + bytes;)
        atomic_compare_exchange_weak(&output->length, &length, offset + bytes);
    return true;
}

static int sync_descriptor(int fd)
{
    int result;
    do
        result = fsync(fd);
    while (result != 0 && errno == EINTR);
    return result;
}

bool cpr_output_sync_folder(cpr_output *output)
{
    char folder[PATH_MAX];
    folder_of(output->file.path, folder);
    int fd;
    do
        fd = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    while (fd < 0 && errno == EINTR);
    /* Some file systems cannot sync a folder, and some folders may be written but not read. */
    bool ok = (fd < 0 ? errno == EACCES : sync_descriptor(fd) == 0) || is_unsupported(errno) ||
              cpr_fail_errno(
                  output->file.context, errno,
                  output->committed
                      ? "%s is written, but may not survive a power cut: cannot sync its folder"
                      : "cannot sync the folder of %s",
                  output->file.path);
    if (fd >= 0)
        close(fd);
    return ok;
}

static bool publish(cpr_output *output)
{
    const char *from = output->partial_path, *to = output->file.path;
    if (!output->may_replace) {
        if (renameat2(AT_FDCWD, from, AT_FDCWD, to, RENAME_NOREPLACE) == 0)
            return true;
        if (errno == EEXIST)
            return fail_exists(output);
        if (!cpr_output_check_vacant(output))
            return false;
    }
    return rename(from, to) == 0 || fail_write(output);
}

bool cpr_output_sync(cpr_output *output)
{
    return cpr_write_queue_drain(output->queue) &&
           (sync_descriptor(output->file.fd) == 0 ? check_close(output) : fail_write(output));
}

bool cpr_output_commit(cpr_output *output)
{
    output->committed = cpr_output_sync(output) && publish(output);
    return output->committed && cpr_output_sync_folder(output);
}

void cpr_output_close(cpr_output *output)
{
    if (!output)
        return;
    cpr_write_queue_close(output->queue);
    if (output->file.fd >= 0) {
        if (output->partial_path && !output->committed && !output->stays)
            unlink(output->partial_path);
        close(output->file.fd);
    }
    cpr_free(output->partial_path);
    cpr_free(output->file.path);
    cpr_free(output);
}
