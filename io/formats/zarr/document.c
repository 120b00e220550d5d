#include "io/formats/zarr/document.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <xxhash.h>

#include "io/sys/file.h"
#include "io/sys/memory.h"

static const size_t DOCUMENT_LIMIT = 256 * CPR_MIB;
static const size_t BYTES_PER_NODE = 128; /* in jansson's tree */

static size_t token_length(const char *text, size_t bytes)
{
    if (text[0] != '"')
        return cpr_max(strcspn(text, "\"{}[]:, \t\r\n"), 1);
    size_t length = 1;
    while (length < bytes && text[length] != '"')
        length += text[length] == '\\' ? 2 : 1;
    return cpr_min(length + 1, bytes);
}

static bool needs_quotes(const char *token, size_t length)
{
    static const char *const words[] = {"NaN", "Infinity", "-Infinity"};
    for (size_t i = 0; i < sizeof words / sizeof *words; i++)
        if (length == strlen(words[i]) && memcmp(token, words[i], length) == 0)
            return true;
    if (strspn(token, "-0123456789") != length)
        return false;
    errno = 0;
    (void)strtoll(token, NULL, 10);
    return errno == ERANGE;
}

/* Only a token of three bytes or more grows, and by two. */
static size_t make_strict(const char *text, size_t bytes, char *strict, size_t *n_nodes)
{
    size_t used = 0;
    for (size_t at = 0, length; at < bytes; at += length) {
        length = token_length(text + at, bytes - at);
        bool is_quoted = needs_quotes(text + at, length);
        *n_nodes += strchr("{}[:,", text[at]) != NULL;
        if (is_quoted)
            strict[used++] = '"';
        memcpy(strict + used, text + at, length);
        used += length;
        if (is_quoted)
            strict[used++] = '"';
    }
    return used;
}

static json_t *parse(const cpr_file *file, const char *text, char *strict)
{
    size_t mark_bytes = strncmp(text, "\xEF\xBB\xBF", 3) == 0 ? 3 : 0, n_nodes = 0;
    size_t bytes = make_strict(text + mark_bytes, file->bytes - mark_bytes, strict, &n_nodes);
    size_t tree_bytes = 2 * bytes + n_nodes * BYTES_PER_NODE;
    if (tree_bytes > CPR_MIB && !cpr_memory_require(file->context, tree_bytes, file->path))
        return NULL;
    json_error_t error;
    json_t *document = json_loadb(strict, bytes, JSON_ALLOW_NUL, &error);
    if (json_is_object(document))
        return document;
    if (document)
        cpr_record_failure(file->context, CPR_DAMAGED, "%s is not a JSON object", file->path);
    else
        cpr_record_failure(file->context, CPR_DAMAGED,
                           "%s is truncated, or is not JSON in UTF-8: line %d: %s", file->path,
                           error.line, error.text);
    json_decref(document);
    return NULL;
}

static json_t *read_document(cpr_file *file, uint64_t *identity)
{
    if (file->bytes > DOCUMENT_LIMIT) {
        cpr_record_failure(file->context, CPR_BAD_INPUT, "%s is too large for metadata, at %s",
                           file->path, cpr_bytes_text(file->bytes).text);
        return NULL;
    }
    json_t *document = NULL;
    char *text = cpr_alloc(file->context, 3 * file->bytes + 1, 1);
    if (text && cpr_file_read_at(file, text, file->bytes, 0)) {
        *identity = XXH3_64bits_withSeed(text, file->bytes, *identity);
        document = parse(file, text, text + file->bytes + 1);
    }
    cpr_free(text);
    return document;
}

bool cpr_zarr_load(cpr_context *context, const char *folder, const char *name, json_t **document,
                   uint64_t *identity)
{
    *document = NULL;
    char *path = cpr_format(context, "%s/%s", folder, name);
    if (!path)
        return false;
    struct stat status;
    bool is_absent = lstat(path, &status) != 0 && (errno == ENOENT || errno == ENOTDIR);
    cpr_file *file = is_absent ? NULL : cpr_file_open(context, path);
    if (file)
        *document = read_document(file, identity);
    cpr_file_close(file);
    cpr_free(path);
    return is_absent || *document;
}

const char *cpr_zarr_text(const json_t *value)
{
    return json_is_string(value) ? json_string_value(value) : "";
}

bool cpr_zarr_says(const json_t *value, const char *text)
{
    return strcmp(cpr_zarr_text(value), text) == 0;
}

const char *cpr_zarr_name(const json_t *extension)
{
    return cpr_zarr_text(json_is_object(extension) ? json_object_get(extension, "name")
                                                   : extension);
}

const json_t *cpr_zarr_setting(const json_t *extension, const char *key)
{
    return json_object_get(json_object_get(extension, "configuration"), key);
}
