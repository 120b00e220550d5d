#include "io/formats/zip.h"

#include <errno.h>
#include <string.h>
#include <zip.h>

#include "io/sys/memory.h"

/* libzip holds the directory in memory of its own, outside the budget. */
static const uint64_t DIRECTORY_LIMIT_BYTES = CPR_MIB;
static const uint64_t DEFLATE_RATIO_LIMIT = 1032;
enum { DOS_NOON = 12 << 11, DOS_1980_JANUARY_1 = 1 << 5 | 1 };

/* The archive's bytes, as libzip sees them. Failures of ours are recorded in the context first, so
 * they stand over libzip's account of them. */
typedef struct {
    cpr_file *file;
    cpr_output *output; /* NULL when reading */
    uint64_t offset, bytes;
    uint64_t allowance_bytes; /* how much more may be read */
    zip_error_t error;
} archive_source;

typedef struct {
    const cpr_zip_entry *entry;
    uint64_t offset;
    zip_error_t error;
} entry_source;

struct cpr_zip {
    archive_source source;
    zip_t *handle;
};

static zip_int64_t refuse(zip_error_t *error, int code)
{
    zip_error_set(error, code, code == ZIP_ER_OPNOTSUPP ? 0 : EIO);
    return -1;
}

static zip_int64_t give_size(void *data, uint64_t bytes)
{
    zip_stat_t *status = data;
    zip_stat_init(status);
    status->size = bytes;
    status->valid = ZIP_STAT_SIZE;
    return sizeof *status;
}

static zip_int64_t read_archive(archive_source *source, void *data, uint64_t length)
{
    cpr_file *file = source->file;
    size_t bytes = cpr_min(length, cpr_less(source->bytes, source->offset));
    if (bytes > source->allowance_bytes) {
        cpr_record_failure(file->context, CPR_BAD_INPUT,
                           "%s has too many members: save the arrays needed in a file of their own",
                           file->path);
        return refuse(&source->error, ZIP_ER_READ);
    }
    if (!cpr_file_read_at(file, data, bytes, source->offset))
        return refuse(&source->error, ZIP_ER_READ);
    source->allowance_bytes -= bytes;
    source->offset += bytes;
    return (zip_int64_t)bytes;
}

static zip_int64_t write_archive(archive_source *source, const void *data, uint64_t length)
{
    if (!cpr_output_write_at(source->output, data, length, source->offset))
        return refuse(&source->error, ZIP_ER_WRITE);
    source->offset += length;
    source->bytes = cpr_max(source->bytes, source->offset);
    return (zip_int64_t)length;
}

static zip_int64_t seek_archive(archive_source *source, void *data, uint64_t length)
{
    zip_int64_t offset =
        zip_source_seek_compute_offset(source->offset, source->bytes, data, length, &source->error);
    if (offset < 0)
        return -1;
    source->offset = (uint64_t)offset;
    return 0;
}

static zip_int64_t serve_archive(void *user, void *data, zip_uint64_t length,
                                 zip_source_cmd_t command)
{
    archive_source *source = user;
    switch (command) {
    case ZIP_SOURCE_SUPPORTS:
        return source->output ? ZIP_SOURCE_SUPPORTS_WRITABLE : ZIP_SOURCE_SUPPORTS_SEEKABLE;
    case ZIP_SOURCE_STAT:
        return give_size(data, source->bytes);
    case ZIP_SOURCE_OPEN:
    case ZIP_SOURCE_BEGIN_WRITE:
        source->offset = 0;
        return 0;
    case ZIP_SOURCE_READ:
        return read_archive(source, data, length);
    case ZIP_SOURCE_WRITE:
        return write_archive(source, data, length);
    case ZIP_SOURCE_SEEK:
    case ZIP_SOURCE_SEEK_WRITE:
        return seek_archive(source, data, length);
    case ZIP_SOURCE_TELL:
    case ZIP_SOURCE_TELL_WRITE:
        return (zip_int64_t)source->offset;
    case ZIP_SOURCE_ERROR:
        return zip_error_to_data(&source->error, data, length);
    /* The file's owner commits it or removes it. */
    case ZIP_SOURCE_COMMIT_WRITE:
    case ZIP_SOURCE_ROLLBACK_WRITE:
    case ZIP_SOURCE_REMOVE:
    case ZIP_SOURCE_CLOSE:
    case ZIP_SOURCE_FREE:
        return 0;
    default:
        return refuse(&source->error, ZIP_ER_OPNOTSUPP);
    }
}

static zip_int64_t serve_entry(void *user, void *data, zip_uint64_t length,
                               zip_source_cmd_t command)
{
    entry_source *source = user;
    const cpr_zip_entry *entry = source->entry;
    switch (command) {
    case ZIP_SOURCE_SUPPORTS:
        return ZIP_SOURCE_SUPPORTS_READABLE;
    case ZIP_SOURCE_STAT:
        return give_size(data, entry->bytes);
    case ZIP_SOURCE_OPEN: /* an entry can be filled only once */
        return source->offset == 0 ? 0 : refuse(&source->error, ZIP_ER_OPNOTSUPP);
    case ZIP_SOURCE_READ:
        length = cpr_min(length, entry->bytes - source->offset);
        entry->fill(entry->user, data, length);
        source->offset += length;
        return (zip_int64_t)length;
    case ZIP_SOURCE_ERROR:
        return zip_error_to_data(&source->error, data, length);
    case ZIP_SOURCE_CLOSE:
    case ZIP_SOURCE_FREE:
        return 0;
    default:
        return refuse(&source->error, ZIP_ER_OPNOTSUPP);
    }
}

static bool fail_damaged(cpr_context *context, const char *name, const char *cause)
{
    return cpr_fail(context, CPR_DAMAGED, "%s is damaged or truncated (%s): save or copy it again",
                    name, cause);
}

static bool fail_read(cpr_context *context, const char *name, zip_error_t *error)
{
    if (zip_error_code_zip(error) == ZIP_ER_MEMORY)
        return cpr_fail_errno(context, ENOMEM, "cannot read %s", name);
    return fail_damaged(context, name, zip_error_strerror(error));
}

static bool fail_write(cpr_output *output, zip_error_t *error)
{
    return cpr_fail(output->file.context,
                    zip_error_code_zip(error) == ZIP_ER_MEMORY ? CPR_NO_MEMORY : CPR_SYSTEM_ERROR,
                    "cannot write %s: %s", output->file.path, zip_error_strerror(error));
}

static zip_t *open_handle(archive_source *source, int flags)
{
    zip_error_t error;
    zip_error_init(&error);
    zip_error_init(&source->error);
    zip_source_t *bytes = zip_source_function_create(serve_archive, source, &error);
    zip_t *handle = bytes ? zip_open_from_source(bytes, flags, &error) : NULL;
    if (!handle) {
        zip_source_free(bytes);
        if (source->output)
            fail_write(source->output, &error);
        else
            fail_read(source->file->context, source->file->path, &error);
    }
    zip_error_fini(&error);
    return handle;
}

bool cpr_zip_has_magic(const void *prefix, size_t bytes)
{
    /* An empty archive starts with its closing record. */
    return bytes >= 4 && (memcmp(prefix, "PK\3\4", 4) == 0 || memcmp(prefix, "PK\5\6", 4) == 0);
}

/* No CRC covers the directory, where a damaged name would hide a member. libzip can compare it with
 * the members' own headers, but too strictly for other writers, so we ask for that only where the
 * first member bears our date. */
static bool choose_read_flags(cpr_file *file, int *flags)
{
    enum { FIRST_DATE_OFFSET = 10 };
    uint16_t stamp[2] = {0};
    if (file->bytes >= FIRST_DATE_OFFSET + sizeof stamp &&
        !cpr_file_read_at(file, stamp, sizeof stamp, FIRST_DATE_OFFSET))
        return false;
    bool is_ours = stamp[0] == DOS_NOON && stamp[1] == DOS_1980_JANUARY_1;
    *flags = ZIP_RDONLY | (is_ours ? ZIP_CHECKCONS : 0);
    return true;
}

cpr_zip *cpr_zip_open(cpr_file *file)
{
    if (!file->seekable) {
        cpr_record_failure(file->context, CPR_BAD_INPUT,
                           "%s is a pipe, and a zip archive is read from its end: save it as a "
                           "file first",
                           file->path);
        return NULL;
    }
    cpr_zip *archive = cpr_alloc(file->context, 1, sizeof *archive);
    if (!archive)
        return NULL;
    archive->source = (archive_source){
        .file = file, .bytes = file->bytes, .allowance_bytes = DIRECTORY_LIMIT_BYTES};
    int flags;
    if (choose_read_flags(file, &flags))
        archive->handle = open_handle(&archive->source, flags);
    if (!archive->handle) {
        cpr_free(archive);
        return NULL;
    }
    archive->source.allowance_bytes = UINT64_MAX;
    return archive;
}

void cpr_zip_close(cpr_zip *archive)
{
    if (archive)
        zip_discard(archive->handle);
    cpr_free(archive);
}

size_t cpr_zip_count(const cpr_zip *archive)
{
    return (size_t)zip_get_num_entries(archive->handle, 0);
}

const char *cpr_zip_name(const cpr_zip *archive, size_t index)
{
    const char *name = zip_get_name(archive->handle, index, ZIP_FL_ENC_RAW);
    return name ? name : "";
}

bool cpr_zip_has(const cpr_zip *archive, const char *name)
{
    return zip_name_locate(archive->handle, name, 0) >= 0;
}

static bool open_stream(cpr_zip *archive, const char *name, cpr_zip_member *member)
{
    cpr_context *context = member->file->context;
    zip_stat_t status;
    if (zip_stat(archive->handle, name, 0, &status) != 0)
        return fail_read(context, member->label, zip_get_error(archive->handle));
    bool is_stored = status.comp_method == ZIP_CM_STORE;
    if (status.encryption_method != ZIP_EM_NONE ||
        (!is_stored && status.comp_method != ZIP_CM_DEFLATE))
        return cpr_fail(context, CPR_BAD_INPUT,
                        "%s is encrypted, or compressed by a method other than deflate: save it "
                        "with numpy.savez or numpy.savez_compressed",
                        member->label);
    if (status.comp_size > member->file->bytes ||
        status.size > cpr_times(status.comp_size, is_stored ? 1 : DEFLATE_RATIO_LIMIT))
        return fail_damaged(context, member->label, "it claims more bytes than the file holds");
    member->left_bytes = status.size;
    member->stream = zip_fopen_index(archive->handle, status.index, 0);
    return member->stream || fail_read(context, member->label, zip_get_error(archive->handle));
}

cpr_zip_member *cpr_zip_member_open(cpr_zip *archive, const char *name)
{
    cpr_file *file = archive->source.file;
    cpr_zip_member *member = cpr_alloc(file->context, 1, sizeof *member);
    if (!member)
        return NULL;
    member->file = file;
    member->label = cpr_format(file->context, "%s in %s", name, file->path);
    if (member->label && open_stream(archive, name, member))
        return member;
    cpr_zip_member_close(member);
    return NULL;
}

static bool expect_bytes(cpr_zip_member *member, void *buffer, size_t asked, size_t expected)
{
    cpr_context *context = member->file->context;
    zip_int64_t got = zip_fread(member->stream, buffer, asked);
    if (got < 0)
        return fail_read(context, member->label, zip_file_get_error(member->stream));
    return (size_t)got == expected ||
           fail_damaged(context, member->label, "its length is not the one recorded");
}

bool cpr_zip_member_read(cpr_zip_member *member, void *buffer, size_t bytes)
{
    if (bytes > member->left_bytes)
        return fail_damaged(member->file->context, member->label, "it ends too soon");
    /* zlib counts in 32 bits. */
    for (size_t done = 0; done < bytes; done += CPR_GIB) {
        size_t piece = cpr_min(bytes - done, CPR_GIB);
        if (!expect_bytes(member, (char *)buffer + done, piece, piece))
            return false;
    }
    member->left_bytes -= bytes;
    /* libzip checks the CRC only when asked to read past the end. */
    char beyond;
    return member->left_bytes > 0 || expect_bytes(member, &beyond, 1, 0);
}

void cpr_zip_member_close(cpr_zip_member *member)
{
    if (!member)
        return;
    if (member->stream)
        zip_fclose(member->stream);
    cpr_free(member->label);
    cpr_free(member);
}

static bool add_entry(zip_t *handle, entry_source *source)
{
    zip_error_init(&source->error);
    zip_source_t *bytes = zip_source_function(handle, serve_entry, source);
    zip_int64_t index = bytes ? zip_file_add(handle, source->entry->name, bytes, 0) : -1;
    if (index < 0) {
        zip_source_free(bytes);
        return false;
    }
    /* libzip passes dates through local time, and no zone skips noon. */
    return zip_set_file_compression(handle, (zip_uint64_t)index, ZIP_CM_STORE, 0) == 0 &&
           zip_file_set_dostime(handle, (zip_uint64_t)index, DOS_NOON, DOS_1980_JANUARY_1, 0) == 0;
}

bool cpr_zip_write(cpr_output *output, const cpr_zip_entry *entries, size_t count)
{
    archive_source archive = {.file = &output->file, .output = output};
    entry_source *sources = cpr_alloc(output->file.context, count, sizeof *sources);
    zip_t *handle = sources ? open_handle(&archive, ZIP_CREATE | ZIP_TRUNCATE) : NULL;
    bool ok = handle != NULL;
    for (size_t i = 0; ok && i < count; i++) {
        sources[i].entry = &entries[i];
        ok = add_entry(handle, &sources[i]);
    }
    ok = ok && zip_close(handle) == 0;
    if (handle && !ok) {
        fail_write(output, zip_get_error(handle));
        zip_discard(handle);
    }
    cpr_free(sources);
    return ok;
}
