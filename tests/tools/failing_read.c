/* Preloaded into one process. Its read number FAILING_READ raises the signal FAILING_SIGNAL, or
 * without that meets a disk error. */
#include <errno.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

static long setting(const char *name)
{
    const char *text = getenv(name);
    return text ? strtol(text, NULL, 10) : 0;
}

__attribute__((visibility("default"))) ssize_t pread(int fd, void *buf, size_t nbytes, off_t offset)
{
    static atomic_long count;
    if (++count == setting("FAILING_READ")) {
        if (!setting("FAILING_SIGNAL")) {
            errno = EIO;
            return -1;
        }
        kill(getpid(), (int)setting("FAILING_SIGNAL"));
        /* Long enough for the program to look for it, so that it stops near this read. */
        nanosleep(&(struct timespec){.tv_nsec = 200000000}, NULL);
    }
    return syscall(SYS_pread64, fd, buf, nbytes, offset);
}
