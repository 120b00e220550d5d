#include "io/formats/envi_header.h"

#include <errno.h>
#include <locale.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "io/formats/format.h"
#include "io/sys/memory.h"

static const size_t HEADER_LIMIT_BYTES = 4 * CPR_MIB;

typedef enum {
    LINES,
    SAMPLES,
    BANDS,
    DATA_TYPE,
    INTERLEAVE,
    ENDIANNESS,
    HEADER_OFFSET,
    IGNORE_VALUE,
    FILE_TYPE,
    COMPRESSION,
    MAJOR_OFFSETS,
    MINOR_OFFSETS,
    N_KEYS
} envi_key;

static const char *const KEYS[N_KEYS] = {"lines",
                                         "samples",
                                         "bands",
                                         "data type",
                                         "interleave",
                                         "byte order",
                                         "header offset",
                                         "data ignore value",
                                         "file type",
                                         "file compression",
                                         "major frame offsets",
                                         "minor frame offsets"};

typedef struct {
    const cpr_file *file;
    const char *values[N_KEYS]; /* NULL where absent */
} envi_fields;

/* Rewrites UTF-8, UTF-16 or a code page in place as lower-case ASCII with plain blanks and line
 * ends, and '?' for the rest, which no field that matters holds. Needs one spare byte. */
static void simplify(unsigned char *text, size_t bytes)
{
    bool is_big = bytes >= 2 && (text[0] == 0xfe || text[0] == 0);
    bool is_wide = is_big || (bytes >= 2 && (text[0] == 0xff || text[1] == 0));
    size_t step = is_wide ? 2 : 1, length = 0;
    size_t at = bytes >= 3 && memcmp(text, "\xef\xbb\xbf", 3) == 0 ? 3 : 0;
    for (; at + step <= bytes; at += step) {
        unsigned code = is_wide ? (unsigned)text[at + !is_big] << 8 | text[at + is_big] : text[at];
        if (code == 0xfeff)
            continue;
        if (code == '\r' || code == '\n')
            code = '\n';
        else if (code <= ' ')
            code = ' ';
        else if (code >= 'A' && code <= 'Z')
            code += 'a' - 'A';
        text[length++] = code <= '~' ? (unsigned char)code : '?';
    }
    text[length] = '\0';
}

bool cpr_envi_has_magic(const unsigned char *start, size_t bytes)
{
    char text[64];
    bytes = cpr_min(bytes, sizeof text - 1);
    simplify(memcpy(text, start, bytes), bytes);
    const char *word = text + strspn(text, " \n");
    if (strncmp(word, "envi", 4) != 0)
        return false;
    /* Some cameras go on with the first field on the same line. */
    const char *rest = word + 4 + strspn(word + 4, " ");
    return *rest == '\n' || *rest == '\0' || strncmp(rest, "description", 11) == 0;
}

/* Ends the text at `end`, trims it, and leaves single blanks between words. */
static const char *tidy(char *start, const char *end)
{
    char *to = start;
    for (const char *at = start; at < end; at++) {
        bool is_blank = *at == ' ' || *at == '\n';
        if (!is_blank || (to > start && to[-1] != ' '))
            *to++ = (char)(is_blank ? ' ' : *at);
    }
    to[to > start && to[-1] == ' ' ? -1 : 0] = '\0';
    return start;
}

static bool keep_field(envi_fields *fields, const char *name, const char *value)
{
    for (int key = 0; key < N_KEYS; key++) {
        if (strcmp(name, KEYS[key]) != 0 || !value[0])
            continue;
        if (fields->values[key] && strcmp(fields->values[key], value) != 0)
            return cpr_fail(fields->file->context, CPR_BAD_INPUT,
                            "%s gives \"%s\" twice, as %.40s and as %.40s: remove one",
                            fields->file->path, name, fields->values[key], value);
        fields->values[key] = value;
    }
    return true;
}

static bool split_fields(char *text, envi_fields *fields)
{
    for (char *line = text, *next; *(line += strspn(line, " \n")); line = next) {
        char *end = line + strcspn(line, "\n"), *equals = memchr(line, '=', (size_t)(end - line));
        next = end + (*end != '\0');
        if (*line == ';' || !equals)
            continue;
        char *value = equals + 1, *opening = value + strspn(value, " \n");
        if (*opening == '{') {
            value = opening + 1;
            if (!(end = strchr(value, '}')))
                return cpr_fail(fields->file->context, CPR_DAMAGED,
                                "%s is truncated or damaged: the brace after \"%.40s\" is never "
                                "closed",
                                fields->file->path, tidy(line, equals));
            next = end + 1;
        } else {
            end = value + strcspn(value, ";\n");
        }
        if (!keep_field(fields, tidy(line, equals), tidy(value, end)))
            return false;
    }
    return true;
}

static bool fail_field(const envi_fields *fields, envi_key key, const char *expected)
{
    const cpr_file *file = fields->file;
    if (!fields->values[key])
        return cpr_fail(file->context, CPR_BAD_INPUT,
                        "%s is an ENVI header without \"%s\": add it, as %s", file->path, KEYS[key],
                        expected);
    return cpr_fail(file->context, CPR_BAD_INPUT, "%s has \"%s = %.40s\", and cprand needs %s",
                    file->path, KEYS[key], fields->values[key], expected);
}

/* An absent field that is not required leaves *number as it is. */
static bool parse_whole(const envi_fields *fields, envi_key key, bool is_required, size_t most,
                        const char *expected, size_t *number)
{
    const char *value = fields->values[key];
    if (!value)
        return !is_required || fail_field(fields, key, expected);
    char *end;
    *number = strtoull(value, &end, 10);
    return (value[0] != '-' && !*end && *number <= most) || fail_field(fields, key, expected);
}

static bool parse_type(const envi_fields *fields, cpr_dtype *dtype)
{
    static const char expected[] = "a real type's number: 1 to 5, or 12 to 15";
    static const cpr_dtype low[] = {CPR_U8, CPR_I16, CPR_I32, CPR_F32, CPR_F64},
                           high[] = {CPR_U16, CPR_U32, CPR_I64, CPR_U64};
    size_t code = 0;
    if (!parse_whole(fields, DATA_TYPE, true, 15, expected, &code))
        return false;
    if (code == 6 || code == 9)
        return cpr_fail(fields->file->context, CPR_BAD_INPUT,
                        "%s describes complex numbers, and cprand takes real ones",
                        fields->file->path);
    if (code == 0 || (code > 5 && code < 12))
        return fail_field(fields, DATA_TYPE, expected);
    *dtype = code <= 5 ? low[code - 1] : high[code - 12];
    return true;
}

static bool parse_layout(const envi_fields *fields, cpr_layout *layout)
{
    static const struct {
        const char *name;
        int mode[3];
    } interleaves[] = {{"bsq", {BANDS, LINES, SAMPLES}},
                       {"bil", {LINES, BANDS, SAMPLES}},
                       {"bip", {LINES, SAMPLES, BANDS}}};
    size_t shape[3] = {0};
    cpr_dtype dtype;
    for (envi_key key = LINES; key <= BANDS; key++)
        if (!parse_whole(fields, key, true, CPR_HUGE, "a whole number", &shape[key]))
            return false;
    if (!parse_type(fields, &dtype) ||
        !cpr_layout_init(fields->file->context, fields->file->path, layout, 3, shape, dtype, false))
        return false;
    const char *name = fields->values[INTERLEAVE];
    for (size_t i = 0; name && i < sizeof interleaves / sizeof *interleaves; i++) {
        if (strcmp(name, interleaves[i].name) != 0)
            continue;
        for (int axis = 0; axis < 3; axis++) {
            layout->mode[axis] = interleaves[i].mode[axis];
            layout->size[axis] = shape[layout->mode[axis]];
        }
        return true;
    }
    return (!name && shape[BANDS] == 1) || fail_field(fields, INTERLEAVE, "bsq, bil or bip");
}

static bool parse_ignore_value(const envi_fields *fields, cpr_dtype dtype, cpr_value_rule *rule)
{
    const char *text = fields->values[IGNORE_VALUE];
    *rule = (cpr_value_rule){.precision = cpr_dtype_precision(dtype)};
    if (!text)
        return true;
    locale_t plain = newlocale(LC_ALL_MASK, "C", NULL);
    if (!plain)
        return cpr_fail_errno(fields->file->context, errno, "cannot read %s", fields->file->path);
    char *end;
    cpr_value_rule_add_missing(rule, dtype, strtod_l(text, &end, plain));
    freelocale(plain);
    return !*end || fail_field(fields, IGNORE_VALUE, "one number, with a decimal point if any");
}

/* ENVI also writes headers for files that are more than a run of values. */
static bool check_flat(const envi_fields *fields)
{
    static const char *const others[] = {"tiff", "hdf", "meta", "jpeg", "nitf", "netcdf"};
    for (size_t i = 0; fields->values[FILE_TYPE] && i < sizeof others / sizeof *others; i++)
        if (strstr(fields->values[FILE_TYPE], others[i]))
            return fail_field(fields, FILE_TYPE, "a flat binary file, or the data file by itself");
    for (envi_key key = MAJOR_OFFSETS; key <= MINOR_OFFSETS; key++)
        if (fields->values[key] && strpbrk(fields->values[key], "123456789"))
            return fail_field(fields, key, "data without gaps between its frames");
    return true;
}

static bool interpret(const envi_fields *fields, cpr_envi_header *header)
{
    cpr_dense dense = {.format = "envi", .detail = cpr_identity_add(0, fields->file, NULL)};
    size_t endianness = 0, offset = 0, compression = 0;
    if (!check_flat(fields) || !parse_layout(fields, &dense.layout) ||
        !parse_whole(fields, ENDIANNESS, cpr_dtype_bytes(dense.layout.dtype) > 1, 1,
                     "0 (little-endian) or 1 (big-endian)", &endianness) ||
        !parse_whole(fields, HEADER_OFFSET, false, CPR_HUGE, "a number of bytes", &offset) ||
        !parse_whole(fields, COMPRESSION, false, 1, "0 or 1", &compression))
        return false;
    dense.big_endian = endianness == 1;
    dense.offset = offset;
    *header = (cpr_envi_header){.dense = dense, .is_compressed = compression == 1};
    return parse_ignore_value(fields, dense.layout.dtype, &header->rule);
}

bool cpr_envi_header_read(cpr_stream *stream, cpr_envi_header *header)
{
    const cpr_file *file = stream->file;
    bool is_sized = cpr_stream_is_in_place(stream);
    size_t room = cpr_min(is_sized ? file->bytes : CPR_HUGE, HEADER_LIMIT_BYTES) + 1, bytes = 0;
    unsigned char *text = cpr_alloc(file->context, room, 1);
    envi_fields fields = {.file = file};
    bool ok = text && cpr_stream_read(stream, text, room, &bytes) &&
              (bytes < room || cpr_fail(file->context, CPR_BAD_INPUT,
                                        "%s is too long to be an ENVI header", file->path));
    if (ok)
        simplify(text, bytes);
    ok = ok && split_fields((char *)text, &fields) && interpret(&fields, header);
    cpr_free(text);
    return ok;
}
