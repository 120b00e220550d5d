/* One array of a .npz, read in order so that its CRC is checked. */
#include <string.h>

#include "io/formats/dense.h"
#include "io/formats/npz.h"
#include "io/formats/open.h"
#include "io/sys/memory.h"

static const char EXTENSION[] = ".npy";
/* What libzip holds for each member, beside the name. */
static const size_t ENTRY_BYTES = 512;

/* The chosen array's values, without its header. */
typedef struct {
    cpr_stream stream;
    cpr_zip *archive;
    const char *member_name; /* the archive's */
    cpr_zip_member *member;
    cpr_npy_header header;
} array_stream;

static bool read_array(cpr_stream *stream, void *buffer, size_t bytes, size_t *got)
{
    cpr_zip_member *member = ((array_stream *)stream)->member;
    *got = member ? cpr_min(bytes, member->left_bytes) : 0;
    return *got == 0 || cpr_zip_member_read(member, buffer, *got);
}

static bool rewind_array(cpr_stream *stream)
{
    array_stream *self = (array_stream *)stream;
    cpr_zip_member_close(self->member);
    self->member = cpr_npz_array_open(self->archive, self->member_name, &self->header);
    return self->member != NULL;
}

static void close_array(cpr_stream *stream)
{
    array_stream *self = (array_stream *)stream;
    cpr_zip_member_close(self->member);
    cpr_zip_close(self->archive);
}

/* Some of scipy.sparse.save_npz's layouts have a part that would pass for a dense array. */
static bool is_sparse_matrix(const cpr_zip *archive)
{
    return cpr_zip_has(archive, "format.npy") && cpr_zip_has(archive, "shape.npy") &&
           cpr_zip_has(archive, "data.npy") &&
           (cpr_zip_has(archive, "indptr.npy") || cpr_zip_has(archive, "row.npy") ||
            cpr_zip_has(archive, "offsets.npy") || cpr_zip_has(archive, "coords.npy"));
}

static bool offer_member(array_stream *self, cpr_chooser *chooser, const char *member_name)
{
    cpr_npy_header header = {0};
    bool is_array = cpr_has_extension(member_name, EXTENSION);
    const char *objection = is_array ? NULL : "not a .npy array";
    /* macOS adds a "._" twin of each file that it zips. */
    if (strncmp(member_name, "__MACOSX/", strlen("__MACOSX/")) == 0)
        return true;
    if (is_array && !cpr_npz_array_survey(self->archive, member_name, &header, &objection))
        return false;
    /* As numpy.load does, take the name with or without its extension. */
    bool is_in_full = !is_array || (chooser->wanted && strcmp(chooser->wanted, member_name) == 0);
    int length = (int)(strlen(member_name) - (is_in_full ? 0 : strlen(EXTENSION)));
    char *name = cpr_format(chooser->context, "%.*s", length, member_name);
    if (!name)
        return false;
    if (cpr_chooser_offer(chooser, name, header.order, header.shape, objection))
        self->member_name = member_name;
    cpr_free(name);
    return true;
}

static bool choose_array(array_stream *self, const char *variable)
{
    const cpr_file *file = self->stream.file;
    cpr_chooser chooser = {.context = file->context, .file_name = file->path, .wanted = variable};
    if (is_sparse_matrix(self->archive))
        return cpr_fail(file->context, CPR_BAD_INPUT,
                        "%s holds a sparse SciPy array, and cprand takes dense ones: save its "
                        "toarray()",
                        file->path);
    for (size_t i = 0; i < cpr_zip_count(self->archive) && chooser.n_matches == 0; i++)
        if (!offer_member(self, &chooser, cpr_zip_name(self->archive, i)))
            return false;
    return cpr_chooser_finish(&chooser);
}

static cpr_source *open_npz(cpr_stream *stream, const cpr_description *given)
{
    static const cpr_stream_ops ops = {read_array, rewind_array, close_array};
    cpr_file *file = cpr_stream_release(stream);
    array_stream *self = cpr_alloc(file->context, 1, sizeof *self);
    if (!self) {
        cpr_file_close(file);
        return NULL;
    }
    self->stream = (cpr_stream){.ops = &ops, .file = file};
    self->archive = cpr_zip_open(file);
    const cpr_npy_header *header = &self->header;
    cpr_dense dense = {.format = "npz"};
    if (!self->archive || !choose_array(self, given->variable) || !rewind_array(&self->stream) ||
        !cpr_layout_init(file->context, self->member->label, &dense.layout, header->order,
                         header->shape, header->dtype, header->fortran_order)) {
        cpr_stream_close(&self->stream);
        return NULL;
    }
    dense.big_endian = header->big_endian;
    dense.detail = cpr_identity_add(0, file, self->member_name);
    size_t directory_bytes = cpr_zip_count(self->archive) * ENTRY_BYTES;
    cpr_source *source = cpr_dense_open(&self->stream, &dense);
    if (source)
        cpr_source_reserve(source, directory_bytes);
    return source;
}

static bool is_npz(const cpr_stream *stream, const cpr_description *given)
{
    (void)given;
    return cpr_zip_has_magic(stream->head, stream->head_bytes);
}

const cpr_file_format cpr_npz_format = {.name = "npz",
                                        .recognizes = is_npz,
                                        .open = open_npz,
                                        .needs_file = true,
                                        .has_variables = true};
