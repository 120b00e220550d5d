/* An ENVI image, given by its header or by its data file. */

#include "io/formats/companion.h"
#include "io/formats/envi_header.h"
#include "io/formats/open.h"

/* The header of x.img is x.img.hdr or x.hdr. */
static const char *const DATA_EXTENSIONS[] = {"",     ".img", ".dat", ".raw",  ".bsq",  ".bil",
                                              ".bip", ".bin", ".sli", ".envi", ".cube", ".hyspex"};
enum { N_DATA_EXTENSIONS = sizeof DATA_EXTENSIONS / sizeof *DATA_EXTENSIONS };

static bool find_header_of_stem(const char *path, size_t stem, cpr_companion *header)
{
    unsigned char start[64];
    return stem > 0 && cpr_companion_find(path, stem, ".hdr", header) &&
           cpr_envi_has_magic(start, cpr_companion_glance(header, start, sizeof start));
}

static bool find_header(const cpr_file *data, cpr_companion *header)
{
    bool found = false;
    for (int i = 0; data->seekable && !found && i < N_DATA_EXTENSIONS; i++)
        found = find_header_of_stem(data->path, cpr_stem_length(data->path, DATA_EXTENSIONS[i]),
                                    header);
    return found;
}

static bool find_data(const cpr_file *header, cpr_companion *data)
{
    size_t stem = cpr_stem_length(header->path, ".hdr");
    bool found = false;
    for (int i = 0; stem > 0 && i < N_DATA_EXTENSIONS; i++) {
        cpr_companion candidate;
        if (!cpr_companion_find(header->path, stem, DATA_EXTENSIONS[i], &candidate))
            continue;
        if (found)
            return cpr_fail(header->context, CPR_BAD_CALL,
                            "%s could describe %s or %s: name the data file instead", header->path,
                            data->path, candidate.path);
        *data = candidate;
        found = true;
    }
    return found || cpr_fail(header->context, CPR_BAD_INPUT,
                             "%s is an ENVI header, and its data file is not beside it: beside "
                             "NAME.hdr, that is NAME, or NAME.img, .dat, .raw, .bsq, .bil or .bip",
                             header->path);
}

/* Some instruments append a few bytes. Enough for another slice means that the header is wrong. */
static bool has_small_trailer(const cpr_stream *data, const cpr_dense *dense)
{
    const cpr_layout *layout = &dense->layout;
    size_t bytes = cpr_layout_bytes(layout);
    size_t longest = cpr_max(cpr_max(layout->size[0], layout->size[1]), layout->size[2]);
    return data->is_verbatim &&
           cpr_less(data->file->bytes, dense->offset + bytes) < bytes / longest;
}

static cpr_source *open_envi(cpr_stream *stream, const cpr_description *given)
{
    (void)given;
    cpr_context *context = stream->file->context;
    cpr_companion companion;
    cpr_envi_header header;
    cpr_stream *text = stream, *data = NULL;
    if (find_header(stream->file, &companion)) {
        data = stream;
        text = cpr_companion_open(context, &companion, false);
    }
    bool ok = text && cpr_envi_header_read(text, &header);
    if (ok && !data && find_data(text->file, &companion))
        data = cpr_companion_open(context, &companion, header.is_compressed);
    cpr_stream_close(text);
    if (!ok || !data) {
        cpr_stream_close(data);
        return NULL;
    }
    header.dense.may_have_trailer = has_small_trailer(data, &header.dense);
    return cpr_apply_value_rule(cpr_dense_open(data, &header.dense), &header.rule);
}

static bool is_envi(const cpr_stream *stream, const cpr_description *given)
{
    cpr_companion header;
    return cpr_envi_has_magic(stream->head, stream->head_bytes) ||
           (!(given->order && given->has_dtype) && find_header(stream->file, &header));
}

const cpr_file_format cpr_envi_format = {.name = "envi", .recognizes = is_envi, .open = open_envi};
