#include "io/sys/file.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <linux/magic.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "io/sys/memory.h"
#include "io/sys/peers.h"

static bool remember_input(cpr_context *context, const struct stat *status)
{
    if (context->n_inputs == context->input_capacity) {
        cpr_file_id *grown =
            cpr_grow(context, context->inputs, &context->input_capacity, sizeof *grown);
        if (!grown)
            return false;
        context->inputs = grown;
    }
    context->inputs[context->n_inputs++] = (cpr_file_id){status->st_dev, status->st_ino};
    return true;
}

static int64_t mtime_of(const struct stat *status)
{
    return (int64_t)((uint64_t)status->st_mtim.tv_sec * 1000000000 +
                     (uint64_t)status->st_mtim.tv_nsec);
}

/* Before it is opened, since opening a pipe waits for a writer that only one process would get. */
static bool check_shareable(const cpr_file *file, const char *path, bool is_stdin)
{
    struct stat status;
    if (!cpr_has_peers(file->context) ||
        (!is_stdin &&
         (stat(path, &status) != 0 || S_ISREG(status.st_mode) || S_ISDIR(status.st_mode))))
        return true;
    cpr_text what = {""};
    cpr_text_append(&what, "%s is a stream", file->path);
    return cpr_check_alone(file->context, what.text, "save it as a file, or import it first");
}

static bool attach(cpr_file *file, const char *path, bool is_stdin)
{
    cpr_context *context = file->context;
    struct stat status;
    do
        file->fd = is_stdin ? fcntl(0, F_DUPFD_CLOEXEC, 3) : open(path, O_RDONLY | O_CLOEXEC);
    while (file->fd < 0 && errno == EINTR && cpr_report_waiting(context));
    if (file->fd < 0 || fstat(file->fd, &status) != 0)
        return cpr_fail_errno(context, errno, "cannot open %s", file->path);
    if (S_ISDIR(status.st_mode))
        return cpr_fail(context, CPR_BAD_INPUT, "%s is a folder, not a file", file->path);
    file->seekable = !is_stdin && S_ISREG(status.st_mode);
    file->bytes = file->seekable ? (uint64_t)status.st_size : 0;
    file->mtime_ns = mtime_of(&status);
    if (S_ISFIFO(status.st_mode))
        (void)fcntl(file->fd, F_SETPIPE_SZ, (int)CPR_MIB);
    return context->knows_inputs > 0 || remember_input(context, &status);
}

cpr_file *cpr_file_open(cpr_context *context, const char *path)
{
    cpr_file *file = cpr_alloc(context, 1, sizeof *file);
    if (!file)
        return NULL;
    bool is_stdin = strcmp(path, "-") == 0;
    *file = (cpr_file){.context = context, .fd = -1};
    file->path = cpr_format(context, "%s", is_stdin ? "standard input" : path);
    if (file->path && check_shareable(file, path, is_stdin) && attach(file, path, is_stdin))
        return file;
    cpr_file_close(file);
    return NULL;
}

void cpr_file_close(cpr_file *file)
{
    if (!file)
        return;
    if (file->fd >= 0)
        close(file->fd);
    cpr_free(file->path);
    cpr_free(file);
}

bool cpr_file_check_unchanged(cpr_file *file)
{
    struct stat status;
    if (file->mtime_ns == 0)
        return true;
    if (fstat(file->fd, &status) != 0)
        return cpr_fail_errno(file->context, errno, "cannot read %s", file->path);
    if (mtime_of(&status) == file->mtime_ns && (uint64_t)status.st_size == file->bytes)
        return true;
    return cpr_fail(file->context, CPR_DAMAGED,
                    "%s changed while it was being read: try again once it is complete",
                    file->path);
}

bool cpr_file_fail_short(cpr_file *file, uint64_t offset)
{
    return cpr_fail(file->context, CPR_DAMAGED,
                    "%s is truncated: it ends at or before byte %" PRIu64
                    ", where more should follow",
                    file->path, offset);
}

bool cpr_file_lives_in_memory(const cpr_file *file)
{
    struct statfs system;
    return fstatfs(file->fd, &system) == 0 &&
           (system.f_type == TMPFS_MAGIC || system.f_type == RAMFS_MAGIC);
}

/* Through /proc, since the name may be gone or may now mean another file. */
int cpr_file_open_direct(const cpr_file *file, int access)
{
    char path[64];
    (void)snprintf(path, sizeof path, "/proc/self/fd/%d", file->fd);
    return open(path, access | O_DIRECT | O_CLOEXEC);
}

bool cpr_file_read_at(cpr_file *file, void *buffer, size_t bytes, uint64_t offset)
{
    for (size_t done = 0; done < bytes;) {
        ssize_t got = pread(file->fd, (char *)buffer + done, bytes - done, (off_t)(offset + done));
        if (got == 0)
            return cpr_file_fail_short(file, offset + done);
        if (got < 0 && errno != EINTR)
            return cpr_fail_errno(file->context, errno, "cannot read %s", file->path);
        done += got > 0 ? (size_t)got : 0;
    }
    file->context->bytes_read += bytes;
    return true;
}

/* A silent pipe must not make a run deaf to cancellation. */
static bool await_input(cpr_file *file)
{
    enum { PATIENCE_MS = 100 };
    struct pollfd request = {.fd = file->fd, .events = POLLIN};
    for (;;) {
        int ready = poll(&request, 1, PATIENCE_MS);
        if (ready > 0 || (ready < 0 && errno != EINTR))
            return true;
        if (!cpr_report_waiting(file->context))
            return false;
    }
}

bool cpr_file_read_next(cpr_file *file, void *buffer, size_t bytes, size_t *got)
{
    size_t done = 0;
    while (done < bytes) {
        if (!file->seekable && !await_input(file))
            return false;
        ssize_t count = read(file->fd, (char *)buffer + done, bytes - done);
        if (count == 0)
            break;
        if (count < 0 && errno != EINTR && errno != EAGAIN)
            return cpr_fail_errno(file->context, errno, "cannot read %s", file->path);
        done += count > 0 ? (size_t)count : 0;
    }
    file->context->bytes_read += done;
    *got = done;
    return true;
}

bool cpr_is_regular_file(const char *path)
{
    struct stat status;
    return stat(path, &status) == 0 && S_ISREG(status.st_mode);
}

bool cpr_has_extension(const char *path, const char *extension)
{
    size_t length = strlen(path), tail = strlen(extension);
    return length >= tail && strcasecmp(path + length - tail, extension) == 0;
}

/* A path that is wrong in itself is left for whoever opens it to explain. */
static bool accept_absence(cpr_context *context, const char *path, struct stat *status)
{
    *status = (struct stat){0};
    return errno == ENOENT || errno == ENOTDIR || errno == ELOOP || errno == EACCES ||
           errno == ENAMETOOLONG || cpr_fail_errno(context, errno, "cannot look up %s", path);
}

bool cpr_look_up(cpr_context *context, const char *path, struct stat *status)
{
    return stat(path, status) == 0 || accept_absence(context, path, status);
}

bool cpr_look_up_name(cpr_context *context, const char *path, struct stat *status)
{
    return lstat(path, status) == 0 || accept_absence(context, path, status);
}
