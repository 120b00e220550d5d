/* Maps each extent for as long as it takes to copy it, so that mapped pages count little towards
 * the resident size.
 *
 * Touching a page of a file that has shrunk raises SIGBUS, and a library may not catch signals. So
 * the kernel does the touching, in process_vm_readv(), where the same fault is an error code. */
#include "io/sys/backend.h"

#include <errno.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

static bool copy_extent(cpr_file *file, cpr_extent extent, char *to)
{
    size_t lead = extent.offset % (size_t)sysconf(_SC_PAGESIZE), mapped = lead + extent.bytes;
    char *map = mmap(NULL, mapped, PROT_READ, MAP_SHARED | MAP_POPULATE, file->fd,
                     (off_t)(extent.offset - lead));
    if (map == MAP_FAILED)
        return cpr_fail_errno(file->context, errno, "cannot map %s (try --io pread)", file->path);
    struct iovec into = {to, extent.bytes}, from = {map + lead, extent.bytes};
    ssize_t copied = process_vm_readv(getpid(), &into, 1, &from, 1, 0);
    munmap(map, mapped);
    /* Past the end of a file, the rest of its last page reads as zeros. */
    struct stat status;
    if (copied == (ssize_t)extent.bytes && fstat(file->fd, &status) == 0 &&
        (uint64_t)status.st_size >= extent.offset + extent.bytes) {
        file->context->bytes_read += extent.bytes;
        return true;
    }
    /* A plain read names the fault, or serves where a sandbox refuses the call above. */
    return cpr_file_read_at(file, to, extent.bytes, extent.offset);
}

static void *await(cpr_reader *reader, size_t slot)
{
    const cpr_request *request = &reader->requests[slot];
    char *to = reader->buffer;
    for (size_t i = 0; i < request->n_extents; i++) {
        if (!copy_extent(reader->access->file, request->extents[i], to))
            return NULL;
        to += request->extents[i].bytes;
    }
    return reader->buffer;
}

const cpr_backend_ops cpr_mmap_backend = {.submit = cpr_hint_request, .await = await};
