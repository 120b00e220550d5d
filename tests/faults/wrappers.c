/* What the library gets when it calls the system: a fault if one is due, or else the real thing. */
#include <errno.h>
#include <fcntl.h>
#include <liburing.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>
#include <zstd.h>

#include "tests/faults/disk.h"
#include "tests/faults/fault.h"

#define DECLARE(name) __typeof__(name) __real_##name, __wrap_##name

/* For a call that either fails with `refusal` or goes through as it is. */
#define WRAP(type, name, kinds, refusal, parameters, ...)                                          \
    DECLARE(name);                                                                                 \
    type __wrap_##name parameters                                                                  \
    {                                                                                              \
        return fault_strikes(#name, kinds) ? (refusal) : __real_##name(__VA_ARGS__);               \
    }

enum {
    READING = MAY_BREAK | MAY_BE_INTERRUPTED,
    WRITING = READING | MAY_FILL_DISK,
    NAMING = MAY_BREAK | MAY_FILL_DISK
};

/* clang-format off */
WRAP(int, stat, MAY_BREAK, -1, (const char *path, struct stat *status), path, status)
WRAP(int, lstat, MAY_BREAK, -1, (const char *path, struct stat *status), path, status)
WRAP(int, fstat, MAY_BREAK, -1, (int fd, struct stat *status), fd, status)
WRAP(int, flock, READING, -1, (int fd, int operation), fd, operation)
WRAP(int, ftruncate, WRITING, -1, (int fd, off_t length), fd, length)
WRAP(int, mkostemp, NAMING, -1, (char *pattern, int flags), pattern, flags)

WRAP(ssize_t, read, READING, -1, (int fd, void *to, size_t bytes),
     fd, to, fault_shorten("read", bytes))
WRAP(ssize_t, pread, READING, -1, (int fd, void *to, size_t bytes, off_t offset),
     fd, to, fault_shorten("pread", bytes), offset)
WRAP(ssize_t, pwrite, WRITING, -1, (int fd, const void *from, size_t bytes, off_t offset),
     fd, from, fault_shorten("pwrite", bytes), offset)
WRAP(ssize_t, process_vm_readv, MAY_BREAK, -1,
     (pid_t pid, const struct iovec *to, unsigned long n_to, const struct iovec *from,
      unsigned long n_from, unsigned long flags),
     pid, &(struct iovec){to->iov_base, fault_shorten("process_vm_readv", to->iov_len)}, n_to,
     from, n_from, flags)

WRAP(int, io_uring_queue_init, MAY_BREAK | MAY_LACK_MEMORY, -errno,
     (unsigned entries, struct io_uring *ring, unsigned flags), entries, ring, flags)
WRAP(int, io_uring_submit_and_wait, READING, -errno, (struct io_uring *ring, unsigned count),
     ring, count)

WRAP(void *, mmap, fd < 0 ? MAY_LACK_MEMORY : MAY_LACK_MEMORY | MAY_BREAK, MAP_FAILED,
     (void *at, size_t bytes, int protection, int flags, int fd, off_t offset),
     at, bytes, protection, flags, fd, offset)
WRAP(void *, aligned_alloc, MAY_LACK_MEMORY, NULL, (size_t unit, size_t bytes), unit, bytes)
WRAP(void *, calloc, MAY_LACK_MEMORY, NULL, (size_t count, size_t bytes), count, bytes)
WRAP(ZSTD_DCtx *, ZSTD_createDCtx, MAY_LACK_MEMORY, NULL, (void), )
WRAP(int, pthread_create, MAY_LACK_MEMORY, EAGAIN,
     (pthread_t *thread, const pthread_attr_t *attributes, void *(*work)(void *), void *argument),
     thread, attributes, work, argument)
/* clang-format on */

DECLARE(io_uring_submit);
int __wrap_io_uring_submit(struct io_uring *ring)
{
    if (fault_strikes("io_uring_submit", READING))
        return -errno;
    /* Spoiling a queued read makes its completion report an error or too few bytes. */
    for (unsigned at = ring->sq.sqe_head; at != ring->sq.sqe_tail; at++) {
        struct io_uring_sqe *entry = &ring->sq.sqes[at & *ring->sq.kring_mask];
        entry->len = (unsigned)fault_shorten("a queued read", entry->len);
        if (fault_strikes("a queued read", MAY_BREAK))
            entry->fd = -1;
    }
    return __real_io_uring_submit(ring);
}

static int after_naming(int result)
{
    if (result >= 0)
        disk_note_names();
    return result;
}

DECLARE(open);
int __wrap_open(const char *path, int flags, ...)
{
    if (!(flags & O_CREAT))
        return fault_strikes("open", READING) ? -1 : __real_open(path, flags);
    va_list arguments;
    va_start(arguments, flags);
    mode_t mode = va_arg(arguments, mode_t);
    va_end(arguments);
    return fault_strikes("open", WRITING) ? -1 : after_naming(__real_open(path, flags, mode));
}

DECLARE(rename);
int __wrap_rename(const char *from, const char *to)
{
    return fault_strikes("rename", NAMING) ? -1 : after_naming(__real_rename(from, to));
}

DECLARE(renameat2);
int __wrap_renameat2(int from_fd, const char *from, int to_fd, const char *to, unsigned flags)
{
    return fault_strikes("renameat2", NAMING)
               ? -1
               : after_naming(__real_renameat2(from_fd, from, to_fd, to, flags));
}

DECLARE(unlink);
int __wrap_unlink(const char *path)
{
    return fault_strikes("unlink", MAY_BREAK) ? -1 : after_naming(__real_unlink(path));
}

/* Only the model of the disk is synced: the real one would take most of the time. */
DECLARE(fsync);
int __wrap_fsync(int fd)
{
    if (fault_strikes("fsync", WRITING))
        return -1;
    disk_sync(fd);
    return 0;
}

/* Clearing huge pages for such small jobs would take much of the time too. */
DECLARE(madvise);
int __wrap_madvise(void *at, size_t bytes, int advice)
{
    (void)at, (void)bytes, (void)advice;
    return 0;
}
