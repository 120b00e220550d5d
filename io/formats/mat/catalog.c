/* A file is a run of variables. An array is a tagged element that holds further ones: flags, sizes,
 * name, and then its values or, for a struct or an object, its fields' names and arrays. */
#include "io/formats/mat/catalog.h"

#include <stdio.h>
#include <string.h>

#include "io/formats/byte_order.h"
#include "io/formats/format.h"
#include "io/sys/memory.h"

enum { MI_INT32 = 5, MI_UINT32 = 6, MI_MATRIX = 14, MI_COMPRESSED = 15 };
enum {
    MX_CELL = 1,
    MX_STRUCT,
    MX_OBJECT,
    MX_CHAR,
    MX_SPARSE,
    MX_DOUBLE,
    MX_UINT64 = 15,
    MX_FUNCTION,
    MX_OPAQUE
};
enum { CLASS_MASK = 0xff, LOGICAL_FLAG = 0x200, COMPLEX_FLAG = 0x800 };
enum { NAME_BYTES = 2048, PATH_BYTES = 4096, DEPTH_LIMIT = 32, FIELD_NAMES_LIMIT = 4 << 20 };

typedef struct {
    cpr_mat_variable *reader;
    cpr_chooser chooser;
    bool lists_all; /* or else enters only what lies on the way to the array wanted */
    uint64_t variable_bytes;
    char path[PATH_BYTES]; /* "a.b" */
    cpr_mat_array *chosen;
} catalog;

/* What is left to read of an array. */
typedef struct {
    uint64_t at, end;
} span;

typedef struct {
    uint32_t type;
    uint64_t position, bytes;
} element;

typedef struct {
    uint32_t flags;
    int order; /* at most one over the limit */
    size_t shape[CPR_ORDER_LIMIT + 1];
} array_header;

static bool fail(const catalog *self, const char *cause)
{
    return cpr_mat_fail(self->reader->file, cause);
}

static bool read_word(catalog *self, uint64_t position, uint32_t *word)
{
    unsigned char bytes[4];
    if (!cpr_mat_variable_read(self->reader, bytes, sizeof bytes, position))
        return false;
    *word = (uint32_t)cpr_load_unsigned(bytes, sizeof bytes, self->reader->big_endian);
    return true;
}

static bool next_element(catalog *self, span *rest, element *out)
{
    uint32_t first, length;
    if (rest->at + CPR_MAT_TAG_BYTES > rest->end)
        return fail(self, "an array lacks one of its parts");
    if (!read_word(self, rest->at, &first))
        return false;
    /* Up to four bytes of data may share the tag. */
    if (first >> 16) {
        *out = (element){first & 0xffff, rest->at + 4, first >> 16};
        rest->at += CPR_MAT_TAG_BYTES;
        return out->bytes <= 4 || fail(self, "a tag is invalid");
    }
    if (!read_word(self, rest->at + 4, &length))
        return false;
    *out = (element){first, rest->at + CPR_MAT_TAG_BYTES, length};
    rest->at = out->position + cpr_round_up(length, CPR_MAT_TAG_BYTES);
    return out->position + length <= rest->end || fail(self, "a part is longer than its array");
}

static bool next_words(catalog *self, span *rest, element *out)
{
    return next_element(self, rest, out) &&
           (((out->type == MI_INT32 || out->type == MI_UINT32) && out->bytes >= 4) ||
            fail(self, "an array's header is invalid"));
}

/* Names end up in messages. */
static void make_printable(char *text)
{
    for (; *text; text++)
        if ((unsigned char)*text < ' ')
            *text = '?';
}

/* Cuts a long name short. */
static bool next_name(catalog *self, span *rest, char *name, size_t capacity)
{
    element text;
    if (!next_element(self, rest, &text))
        return false;
    size_t length = cpr_min(text.bytes, capacity - 1);
    if (!cpr_mat_variable_read(self->reader, name, length, text.position))
        return false;
    name[length] = '\0';
    make_printable(name);
    return true;
}

/* Reads up to the name. */
static bool next_header(catalog *self, span *rest, array_header *header)
{
    element part;
    *header = (array_header){0};
    if (!next_words(self, rest, &part) || !read_word(self, part.position, &header->flags))
        return false;
    if ((header->flags & CLASS_MASK) == MX_OPAQUE)
        return true;
    if (!next_words(self, rest, &part))
        return false;
    header->order = (int)cpr_min(part.bytes / 4, CPR_ORDER_LIMIT + 1);
    for (int mode = 0; mode < header->order; mode++) {
        uint32_t size;
        if (!read_word(self, part.position + 4 * (uint64_t)mode, &size))
            return false;
        if (size > INT32_MAX)
            return fail(self, "a size is negative");
        header->shape[mode] = size;
    }
    return true;
}

static bool refuse(catalog *self, const char *objection)
{
    (void)cpr_chooser_offer(&self->chooser, self->path, 0, NULL, objection);
    return true;
}

static bool stored_dtype(uint32_t type, cpr_dtype *dtype)
{
    static const char kinds[] = "-iuiuiuf-f--iu";
    static const unsigned char bytes[] = {0, 1, 1, 2, 2, 4, 4, 4, 0, 8, 0, 0, 8, 8};
    return type < sizeof bytes && cpr_dtype_from_kind(kinds[type], bytes[type], dtype);
}

static bool visit_numbers(catalog *self, span rest, const array_header *header)
{
    static const cpr_dtype classes[] = {CPR_F64, CPR_F32, CPR_I8,  CPR_U8,  CPR_I16,
                                        CPR_U16, CPR_I32, CPR_U32, CPR_I64, CPR_U64};
    if (header->flags & COMPLEX_FLAG)
        return refuse(self, "complex");
    if (!cpr_chooser_offer(&self->chooser, self->path, header->order, header->shape, NULL))
        return true;
    element values;
    if (!next_element(self, &rest, &values))
        return false;
    cpr_mat_array *array = self->chosen;
    *array = (cpr_mat_array){.variable = self->reader->extent,
                             .variable_bytes = self->variable_bytes,
                             .position = values.position};
    if (!stored_dtype(values.type, &array->stored_dtype) ||
        values.bytes != cpr_times(cpr_product(header->shape, 0, header->order),
                                  cpr_dtype_bytes(array->stored_dtype)))
        return fail(self, "an array's values do not match its shape");
    cpr_dtype dtype =
        header->flags & LOGICAL_FLAG ? CPR_U8 : classes[(header->flags & CLASS_MASK) - MX_DOUBLE];
    return cpr_layout_init(self->chooser.context, self->chooser.file_name, &array->layout,
                           header->order, header->shape, dtype, true);
}

static bool is_worth_visiting(const catalog *self)
{
    const char *wanted = self->chooser.wanted;
    size_t length = strlen(self->path);
    if (self->lists_all)
        return true;
    return self->chooser.n_matches == 0 && strncmp(wanted, self->path, length) == 0 &&
           (wanted[length] == '\0' || wanted[length] == '.');
}

static bool visit(catalog *self, span rest, const array_header *header, int depth);

static bool visit_field(catalog *self, const element *field, int depth)
{
    span rest = {field->position, field->position + field->bytes};
    array_header header;
    element unused_name;
    if (field->type != MI_MATRIX)
        return fail(self, "a field is not an array");
    if (field->bytes == 0)
        return refuse(self, "empty");
    return next_header(self, &rest, &header) && next_element(self, &rest, &unused_name) &&
           visit(self, rest, &header, depth);
}

typedef struct {
    char *text;
    size_t count, stride;
} field_names;

static bool next_field_names(catalog *self, span *rest, field_names *names)
{
    element part;
    uint32_t stride;
    if (!next_words(self, rest, &part) || !read_word(self, part.position, &stride) ||
        !next_element(self, rest, &part))
        return false;
    if (part.bytes > FIELD_NAMES_LIMIT || (part.bytes > 0 && (!stride || part.bytes % stride)))
        return fail(self, "a struct's field names are invalid");
    *names = (field_names){cpr_alloc(self->chooser.context, part.bytes + 1, 1),
                           stride ? part.bytes / stride : 0, stride};
    return names->text &&
           cpr_mat_variable_read(self->reader, names->text, part.bytes, part.position);
}

/* A Tensor Toolbox tensor stands for its field `data`, and goes by either name. Its other field is
 * left alone, since getting there would inflate the data. */
static bool visit_fields(catalog *self, span rest, bool is_tensor, int depth)
{
    const char *wanted = self->chooser.wanted;
    size_t length = strlen(self->path);
    field_names names = {0};
    bool ok = next_field_names(self, &rest, &names), is_done = false;
    for (size_t i = 0; ok && !is_done && i < names.count; i++) {
        element field;
        (void)snprintf(self->path + length, PATH_BYTES - length, ".%.*s", (int)names.stride,
                       names.text + i * names.stride);
        make_printable(self->path + length);
        bool is_data = is_tensor && strcmp(self->path + length, ".data") == 0;
        if (is_data && !(wanted && strcmp(wanted, self->path) == 0))
            self->path[length] = '\0';
        ok = next_element(self, &rest, &field) &&
             (!is_worth_visiting(self) || visit_field(self, &field, depth + 1));
        is_done = is_data || self->chooser.n_matches > 0;
    }
    self->path[length] = '\0';
    cpr_free(names.text);
    return ok && (names.count > 0 || refuse(self, "a struct without fields"));
}

/* The parts of Tensor Toolbox's other classes must not pass for the tensor itself. */
static bool visit_object(catalog *self, span rest, int depth)
{
    char class_name[32];
    if (!next_name(self, &rest, class_name, sizeof class_name))
        return false;
    if (strcmp(class_name, "sptensor") == 0 || strcmp(class_name, "sptenmat") == 0)
        return refuse(self, "sparse");
    if (strcmp(class_name, "ktensor") == 0 || strcmp(class_name, "ttensor") == 0 ||
        strcmp(class_name, "symktensor") == 0)
        return refuse(self, "a factored tensor");
    return visit_fields(self, rest, strcmp(class_name, "tensor") == 0, depth);
}

static bool visit(catalog *self, span rest, const array_header *header, int depth)
{
    uint32_t class = header->flags & CLASS_MASK;
    if (class >= MX_DOUBLE && class <= MX_UINT64)
        return visit_numbers(self, rest, header);
    switch (class) {
    case MX_STRUCT:
    case MX_OBJECT:
        if (cpr_product(header->shape, 0, header->order) != 1)
            return refuse(self, class == MX_STRUCT ? "a struct array" : "an array of objects");
        if (depth == DEPTH_LIMIT)
            return refuse(self, "nested too deeply");
        return class == MX_STRUCT ? visit_fields(self, rest, false, depth)
                                  : visit_object(self, rest, depth);
    case MX_CELL:
        return refuse(self, "a cell array");
    case MX_CHAR:
        return refuse(self, "text");
    case MX_SPARSE:
        return refuse(self, "sparse");
    case MX_FUNCTION:
        return refuse(self, "a function handle");
    case MX_OPAQUE:
        return refuse(self, "a classdef object");
    default:
        return refuse(self, "of an unknown class");
    }
}

static bool visit_variable(catalog *self, cpr_mat_extent extent)
{
    span whole = {0, CPR_HUGE};
    element array;
    if (!cpr_mat_variable_begin(self->reader, extent) || !next_element(self, &whole, &array))
        return false;
    if (array.type != MI_MATRIX)
        return fail(self, "a variable is not an array");
    if (array.bytes == 0)
        return true;
    span rest = {array.position, self->variable_bytes = array.position + array.bytes};
    array_header header;
    if (!next_header(self, &rest, &header) || !next_name(self, &rest, self->path, NAME_BYTES))
        return false;
    /* The nameless one is MATLAB's own record of objects and function handles. */
    return !self->path[0] || !is_worth_visiting(self) || visit(self, rest, &header, 0);
}

/* Goes on after a match, to find out whether the file is whole. */
static bool visit_file(catalog *self)
{
    cpr_file *file = self->reader->file;
    bool big_endian = self->reader->big_endian;
    for (uint64_t offset = CPR_MAT_HEADER_BYTES; offset < file->bytes;) {
        unsigned char tag[CPR_MAT_TAG_BYTES];
        if (!cpr_file_read_at(file, tag, sizeof tag, offset))
            return false;
        bool is_compressed = cpr_load_unsigned(tag, 4, big_endian) == MI_COMPRESSED;
        cpr_mat_extent extent = {offset + (is_compressed ? sizeof tag : 0),
                                 offset + sizeof tag + cpr_load_unsigned(tag + 4, 4, big_endian),
                                 is_compressed};
        if (extent.end > file->bytes)
            return cpr_file_fail_short(file, file->bytes);
        if ((self->chooser.n_matches == 0 && !visit_variable(self, extent)) ||
            !cpr_report_waiting(file->context))
            return false;
        offset = extent.end;
    }
    return true;
}

bool cpr_mat_choose(cpr_mat_variable *reader, const char *wanted, cpr_mat_array *array)
{
    const cpr_chooser fresh = {
        .context = reader->file->context, .file_name = reader->file->path, .wanted = wanted};
    catalog self = {.reader = reader, .chooser = fresh, .chosen = array};
    if (wanted && !visit_file(&self))
        return false;
    if (self.chooser.n_matches > 0)
        return cpr_chooser_finish(&self.chooser);
    self.chooser = fresh;
    self.lists_all = true;
    return visit_file(&self) && cpr_chooser_finish(&self.chooser);
}
