#include "io/formats/tiff/directory.h"

#include <inttypes.h>
#include <locale.h>
#include <stdlib.h>
#include <string.h>

#include "io/formats/byte_order.h"
#include "io/sys/memory.h"

enum {
    TAG_NEW_SUBFILE_TYPE = 254,
    TAG_SUBFILE_TYPE = 255,
    TAG_WIDTH = 256,
    TAG_HEIGHT = 257,
    TAG_BITS = 258,
    TAG_DESCRIPTION = 270,
    TAG_SAMPLES = 277,
    TAG_PLANAR = 284,
    TAG_PREDICTOR = 317,
    TAG_SAMPLE_FORMAT = 339,
    FIRST_PRIVATE_TAG = 32768,
    TAG_METAMORPH_PLANES = 33629,
    TAG_LSM = 34412,
    TAG_GDAL_NO_DATA = 42113
};
enum { SUBFILE_REDUCED = 1, SUBFILE_MASK = 4, OLD_SUBFILE_REDUCED = 2, PLANAR_SEPARATE = 2 };

typedef struct {
    unsigned tag;
    uint64_t count, element_bytes;
    cpr_tiff_text data;
    const unsigned char *inline_data; /* or NULL */
} entry;

bool cpr_tiff_has_magic(const unsigned char *head, size_t bytes)
{
    return bytes >= 4 && (memcmp(head, "II*\0", 4) == 0 || memcmp(head, "MM\0*", 4) == 0 ||
                          memcmp(head, "II+\0", 4) == 0 || memcmp(head, "MM\0+", 4) == 0);
}

static uint64_t number(const cpr_tiff *tiff, const unsigned char *from, size_t bytes)
{
    return cpr_load_unsigned(from, bytes, tiff->is_big_endian);
}

static size_t word_bytes(const cpr_tiff *tiff)
{
    return tiff->is_bigtiff ? 8 : 4;
}

static bool check_inside(const cpr_tiff *tiff, uint64_t offset, uint64_t bytes)
{
    return bytes <= cpr_less(tiff->file->bytes, offset) ||
           cpr_file_fail_short(tiff->file, tiff->file->bytes);
}

static bool read_number(const cpr_tiff *tiff, uint64_t offset, size_t bytes, uint64_t *value)
{
    unsigned char raw[8];
    if (!check_inside(tiff, offset, bytes) || !cpr_file_read_at(tiff->file, raw, bytes, offset))
        return false;
    *value = number(tiff, raw, bytes);
    return true;
}

static entry parse_entry(const cpr_tiff *tiff, const unsigned char *raw, uint64_t offset)
{
    static const unsigned char type_bytes[] = {0, 1, 1, 2, 4, 8, 1, 1, 2, 4,
                                               8, 4, 8, 4, 0, 0, 8, 8, 8};
    size_t word = word_bytes(tiff), type = number(tiff, raw + 2, 2);
    entry found = {.tag = (unsigned)number(tiff, raw, 2),
                   .count = number(tiff, raw + 4, word),
                   .element_bytes = type < sizeof type_bytes ? type_bytes[type] : 0};
    found.data.bytes = cpr_times(found.count, found.element_bytes);
    found.inline_data = found.data.bytes <= word ? raw + 4 + word : NULL;
    found.data.offset = found.inline_data ? offset + 4 + word : number(tiff, raw + 4 + word, word);
    return found;
}

static bool take_first_value(const cpr_tiff *tiff, const entry *found, cpr_tiff_directory *to)
{
    cpr_tiff_pixels *pixels = &to->page.pixels;
    uint64_t value;
    if (found->inline_data)
        value = number(tiff, found->inline_data, found->element_bytes);
    else if (!read_number(tiff, found->data.offset, found->element_bytes, &value))
        return false;
    if (found->tag == TAG_NEW_SUBFILE_TYPE)
        to->page.is_auxiliary |= (value & (SUBFILE_REDUCED | SUBFILE_MASK)) != 0;
    else if (found->tag == TAG_SUBFILE_TYPE)
        to->page.is_auxiliary |= value == OLD_SUBFILE_REDUCED;
    else if (found->tag == TAG_WIDTH)
        pixels->width = (uint32_t)value;
    else if (found->tag == TAG_HEIGHT)
        pixels->height = (uint32_t)value;
    else if (found->tag == TAG_BITS)
        pixels->bits = (uint16_t)value;
    else if (found->tag == TAG_SAMPLES)
        pixels->samples = (uint16_t)value;
    else if (found->tag == TAG_PLANAR)
        pixels->is_planar = value == PLANAR_SEPARATE;
    else if (found->tag == TAG_PREDICTOR)
        to->predictor = value;
    else
        pixels->sample_format = (uint16_t)value;
    return true;
}

static bool take_entry(const cpr_tiff *tiff, const entry *found, cpr_tiff_directory *to)
{
    if (found->data.bytes == 0)
        return true;
    /* Private tags do not always count as they should, so only the others show truncation. */
    if (found->tag < FIRST_PRIVATE_TAG &&
        !check_inside(tiff, found->data.offset, found->data.bytes))
        return false;
    if (found->data.bytes <= cpr_less(tiff->file->bytes, found->data.offset))
        to->tag_bytes = cpr_min(to->tag_bytes + found->data.bytes, CPR_HUGE);
    switch (found->tag) {
    case TAG_DESCRIPTION:
        to->descriptions[to->descriptions[0].bytes > 0] = found->data;
        return true;
    case TAG_GDAL_NO_DATA:
        to->no_data = found->data;
        return check_inside(tiff, found->data.offset, found->data.bytes);
    case TAG_METAMORPH_PLANES:
        to->metamorph_planes = found->count;
        return true;
    case TAG_LSM:
        to->is_lsm = true;
        return true;
    case TAG_NEW_SUBFILE_TYPE:
    case TAG_SUBFILE_TYPE:
    case TAG_WIDTH:
    case TAG_HEIGHT:
    case TAG_BITS:
    case TAG_SAMPLES:
    case TAG_PLANAR:
    case TAG_PREDICTOR:
    case TAG_SAMPLE_FORMAT:
        return take_first_value(tiff, found, to);
    default:
        return true;
    }
}

static bool fail_directory(const cpr_tiff *tiff, uint64_t offset, const char *fault)
{
    return cpr_fail(tiff->file->context, CPR_DAMAGED,
                    "%s is damaged: the TIFF directory at byte %" PRIu64 " %s", tiff->file->path,
                    offset, fault);
}

bool cpr_tiff_read_directory(const cpr_tiff *tiff, uint64_t offset, cpr_tiff_directory *directory)
{
    enum { ENTRY_LIMIT = 4096 /* as in libtiff */, BATCH = 64 };
    unsigned char raw[BATCH * 20];
    size_t count_bytes = tiff->is_bigtiff ? 8 : 2, entry_bytes = 4 + 2 * word_bytes(tiff);
    uint64_t count, at = offset + count_bytes;
    *directory = (cpr_tiff_directory){
        .page = {.offset = offset, .pixels = {.samples = 1, .bits = 1, .sample_format = 1}}};
    if (!read_number(tiff, offset, count_bytes, &count))
        return false;
    if (count > ENTRY_LIMIT)
        return fail_directory(tiff, offset, "has too many tags");
    for (size_t i = 0; i < count; i++, at += entry_bytes) {
        if (i % BATCH == 0 &&
            !cpr_file_read_at(tiff->file, raw, cpr_min(BATCH, count - i) * entry_bytes, at))
            return false;
        entry found = parse_entry(tiff, raw + i % BATCH * entry_bytes, at);
        if (!take_entry(tiff, &found, directory))
            return false;
    }
    cpr_tiff_pixels *pixels = &directory->page.pixels;
    pixels->is_planar &= pixels->samples > 1;
    if (!pixels->height || !pixels->width || !pixels->samples)
        return fail_directory(tiff, offset, "describes no image");
    return read_number(tiff, at, word_bytes(tiff), &directory->next);
}

static bool add_page(cpr_tiff *tiff, const cpr_tiff_page *page)
{
    if (tiff->n_pages == tiff->capacity) {
        cpr_tiff_page *grown =
            cpr_grow(tiff->file->context, tiff->pages, &tiff->capacity, sizeof *grown);
        if (!grown)
            return false;
        tiff->pages = grown;
    }
    tiff->pages[tiff->n_pages++] = *page;
    return true;
}

bool cpr_tiff_list_pages(cpr_tiff *tiff, cpr_file *file)
{
    unsigned char magic[4];
    *tiff = (cpr_tiff){.file = file};
    if (!cpr_file_read_at(file, magic, sizeof magic, 0))
        return false;
    tiff->is_big_endian = magic[0] == 'M';
    tiff->is_bigtiff = magic[2] == '+' || magic[3] == '+';
    cpr_tiff_directory directory = {0};
    if (!read_number(tiff, word_bytes(tiff), word_bytes(tiff), &directory.next))
        return false;
    if (directory.next == 0)
        return cpr_fail(file->context, CPR_DAMAGED, "%s has no pages: it was never finished",
                        file->path);
    while (directory.next != 0) {
        /* Floyd's test: in a loop, some page is the same as the one half as far along. */
        if (tiff->n_pages > 0 && directory.next == tiff->pages[tiff->n_pages / 2].offset)
            return fail_directory(tiff, directory.next, "is part of a loop");
        if (!cpr_tiff_read_directory(tiff, directory.next, &directory) ||
            !add_page(tiff, &directory.page) || !cpr_report_waiting(file->context))
            return false;
        if (directory.is_lsm && file->bytes > UINT32_MAX)
            return cpr_fail(file->context, CPR_BAD_INPUT,
                            "%s is a Zeiss LSM file over 4 GB, whose offsets cprand cannot follow: "
                            "convert it to OME-TIFF",
                            file->path);
    }
    return true;
}

bool cpr_tiff_read_text(const cpr_tiff *tiff, cpr_tiff_text text, char *out, size_t capacity)
{
    size_t bytes = cpr_min(text.bytes, capacity - 1);
    out[bytes] = '\0';
    return cpr_file_read_at(tiff->file, out, bytes, text.offset);
}

bool cpr_tiff_parse_real(const char *text, double *value)
{
    locale_t plain = newlocale(LC_ALL_MASK, "C", (locale_t)0);
    if (!plain)
        return false;
    char *end;
    *value = strtod_l(text, &end, plain);
    freelocale(plain);
    return end != text && end[strspn(end, " \t\r\n")] == '\0';
}

bool cpr_tiff_pixels_equal(const cpr_tiff_pixels *a, const cpr_tiff_pixels *b)
{
    return a->height == b->height && a->width == b->width && a->samples == b->samples &&
           a->bits == b->bits && a->sample_format == b->sample_format &&
           a->is_planar == b->is_planar;
}

int cpr_tiff_append_shape(const cpr_tiff_pixels *pixels, size_t *shape, int order)
{
    if (pixels->is_planar)
        shape[order++] = pixels->samples;
    shape[order++] = pixels->height;
    shape[order++] = pixels->width;
    if (!pixels->is_planar && pixels->samples > 1)
        shape[order++] = pixels->samples;
    return order;
}

cpr_text cpr_tiff_pixels_text(const cpr_tiff_pixels *pixels)
{
    static const char *const kinds[] = {"?", "u", "i", "f", "u", "complex i", "complex f"};
    size_t shape[3], format = pixels->sample_format;
    cpr_text text = cpr_list_text(shape, cpr_tiff_append_shape(pixels, shape, 0), "x");
    cpr_text_append(&text, " %s%d", kinds[format < sizeof kinds / sizeof *kinds ? format : 0],
                    pixels->bits);
    return text;
}
