#include "io/formats/zarr/chunk_file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

#include "io/formats/zarr/crc32c.h"

typedef struct {
    uint64_t offset, bytes;
} index_entry;

void cpr_zarr_cursor_init(cpr_zarr_cursor *cursor, const cpr_zarr_array *array,
                          cpr_zarr_checked *checked)
{
    cursor->array = array;
    cursor->checked = checked;
    cursor->file = (cpr_file){.context = array->context, .path = cursor->path, .fd = -1};
    cursor->file_id = SIZE_MAX;
}

void cpr_zarr_cursor_close(cpr_zarr_cursor *cursor)
{
    if (cursor->file.fd >= 0)
        close(cursor->file.fd);
    cursor->file.fd = -1;
}

static bool fail_damaged(const cpr_zarr_cursor *cursor, const char *cause)
{
    return cpr_fail(cursor->file.context, CPR_DAMAGED, "%s is truncated or damaged: %s",
                    cursor->path, cause);
}

static size_t entries_bytes(const cpr_zarr_array *array)
{
    size_t bytes = sizeof(index_entry);
    for (int mode = 0; mode < array->order; mode++)
        bytes *= array->file_shape[mode] / array->chunk[mode];
    return bytes;
}

static size_t index_bytes(const cpr_zarr_array *array)
{
    return entries_bytes(array) + (array->index_has_checksum ? sizeof(uint32_t) : 0);
}

static uint64_t index_offset(const cpr_zarr_cursor *cursor)
{
    return cursor->array->index_is_first ? 0 : cursor->file.bytes - index_bytes(cursor->array);
}

static bool check_index(cpr_zarr_cursor *cursor, const struct stat *status)
{
    if (cursor->file.bytes < index_bytes(cursor->array))
        return fail_damaged(cursor, "it is shorter than its index");
    cpr_zarr_checked *checked = cursor->checked;
    _Atomic uint64_t *slot =
        &checked->slots[cursor->file_id % (sizeof checked->slots / sizeof *checked->slots)];
    int64_t facts[] = {status->st_size, status->st_mtim.tv_sec, status->st_mtim.tv_nsec};
    uint64_t stamp = XXH3_64bits_withSeed(facts, sizeof facts, cursor->file_id);
    if (!cursor->array->index_has_checksum || *slot == stamp)
        return true;
    unsigned char piece[8192];
    uint64_t start = index_offset(cursor), end = start + entries_bytes(cursor->array);
    uint32_t checksum = 0, expected;
    for (uint64_t at = start; at < end; at += sizeof piece) {
        size_t bytes = cpr_min(sizeof piece, end - at);
        if (!cpr_file_read_at(&cursor->file, piece, bytes, at))
            return false;
        checksum = cpr_crc32c(checksum, piece, bytes);
    }
    if (!cpr_file_read_at(&cursor->file, &expected, sizeof expected, end))
        return false;
    if (checksum != expected)
        return fail_damaged(cursor, "its index fails its checksum");
    *slot = stamp;
    return true;
}

static bool open_file(cpr_zarr_cursor *cursor, const size_t *place)
{
    const cpr_zarr_array *array = cursor->array;
    const char separator[] = {array->separator, '\0'};
    if (snprintf(cursor->path, sizeof cursor->path, "%s/%s%s%s", array->name,
                 array->keys_have_prefix ? "c" : "", array->keys_have_prefix ? separator : "",
                 cpr_list_text(place, array->order, separator).text) >= (int)sizeof cursor->path)
        return cpr_fail_errno(array->context, ENAMETOOLONG, "cannot read %s", array->name);
    struct stat status;
    do
        cursor->file.fd = open(cursor->path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    while (cursor->file.fd < 0 && errno == EINTR);
    /* git-annex leaves dangling links for what it has not fetched, which is not the fill value. */
    if (cursor->file.fd < 0 && errno == ENOENT)
        return lstat(cursor->path, &status) != 0 ||
               cpr_fail(array->context, CPR_DAMAGED, "%s is a link to a file that is not there",
                        cursor->path);
    if (cursor->file.fd < 0 || fstat(cursor->file.fd, &status) != 0)
        return cpr_fail_errno(array->context, errno, "cannot open %s", cursor->path);
    if (!S_ISREG(status.st_mode))
        return cpr_fail(array->context, CPR_DAMAGED, "%s is not a regular file", cursor->path);
    cursor->file.bytes = (uint64_t)status.st_size;
    return !array->is_sharded || check_index(cursor, &status);
}

static bool move_to(cpr_zarr_cursor *cursor, const size_t *start)
{
    const cpr_zarr_array *array = cursor->array;
    size_t place[CPR_ORDER_LIMIT], id = 0;
    for (int mode = 0; mode < array->order; mode++) {
        place[mode] = start[mode] / array->file_shape[mode];
        id = id * cpr_ceil_div(array->shape[mode], array->file_shape[mode]) + place[mode];
    }
    if (id == cursor->file_id)
        return true;
    cpr_zarr_cursor_close(cursor);
    cursor->file_id = id;
    return open_file(cursor, place);
}

static bool read_entry(cpr_zarr_cursor *cursor, const size_t *start, index_entry *entry)
{
    const cpr_zarr_array *array = cursor->array;
    size_t n = 0;
    for (int axis = 0; axis < array->order; axis++) {
        int mode = array->index_mode[axis];
        n = n * (array->file_shape[mode] / array->chunk[mode]) +
            start[mode] % array->file_shape[mode] / array->chunk[mode];
    }
    if (!cpr_file_read_at(&cursor->file, entry, sizeof *entry,
                          index_offset(cursor) + n * sizeof *entry))
        return false;
    if (array->index_is_big_endian)
        *entry = (index_entry){__builtin_bswap64(entry->offset), __builtin_bswap64(entry->bytes)};
    return true;
}

bool cpr_zarr_fetch(cpr_zarr_cursor *cursor, const size_t *start, cpr_zarr_buffers *buffers,
                    bool *is_absent)
{
    if (!move_to(cursor, start))
        return false;
    cpr_file *file = &cursor->file;
    index_entry entry = {.bytes = file->bytes};
    if (file->fd >= 0 && cursor->array->is_sharded && !read_entry(cursor, start, &entry))
        return false;
    *is_absent = file->fd < 0 || (entry.offset == UINT64_MAX && entry.bytes == UINT64_MAX);
    if (*is_absent)
        return true;
    if (entry.offset > file->bytes || entry.bytes > file->bytes - entry.offset)
        return fail_damaged(cursor, "its index points past its end");
    if (entry.bytes > buffers->capacity)
        return fail_damaged(cursor, "a chunk is far longer than the metadata allows");
    buffers->bytes = entry.bytes;
    return cpr_file_read_at(file, buffers->data, entry.bytes, entry.offset);
}
