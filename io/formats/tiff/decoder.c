#include "io/formats/tiff/decoder.h"

#ifdef CPRAND_TIFF_SONAME

#include <stdio.h>
#include <string.h>
#include <tiffio.h>

#include "io/sys/library.h"
#include "io/sys/memory.h"

#define NAMES(X)                                                                                   \
    X(TIFFClientOpen)                                                                              \
    X(TIFFClose)                                                                                   \
    X(TIFFSetErrorHandler)                                                                         \
    X(TIFFSetWarningHandler)                                                                       \
    X(TIFFGetFieldDefaulted)                                                                       \
    X(TIFFSetField)                                                                                \
    X(TIFFIsTiled)                                                                                 \
    X(TIFFIsCODECConfigured)                                                                       \
    X(TIFFFindCODEC)                                                                               \
    X(TIFFScanlineSize64)                                                                          \
    X(TIFFTileRowSize64)                                                                           \
    X(TIFFNumberOfStrips)                                                                          \
    X(TIFFNumberOfTiles)                                                                           \
    X(TIFFGetStrileOffsetWithErr)                                                                  \
    X(TIFFGetStrileByteCountWithErr)                                                               \
    X(TIFFReadFromUserBuffer) X(TIFFReadScanline) X(TIFFReverseBits)

static struct {
    NAMES(CPR_SYMBOL_SLOT)
} api;
static const cpr_symbol symbols[] = {NAMES(CPR_SYMBOL_ENTRY){0}};
static cpr_library library = {CPRAND_TIFF_SONAME, "libtiff-dev", symbols, false};

static const size_t WHOLE_STRIP_BYTES = 16 * CPR_MIB;

typedef struct {
    cpr_tiff_decoder shown;
    const cpr_tiff *tiff;
    const cpr_tiff_pixels *pixels;
    TIFF *handle;
    uint64_t position;
    uint16_t compression, fill_order;
    bool is_tiled;
    size_t open_segment, next_row; /* where reading in order has got to */
    char complaint[200];           /* libtiff's first in the current call */
} page_decoder;

/* Before libtiff 4.5 a process has one pair of handlers, so ours pass on what is not about us. */
static _Thread_local page_decoder *calling;
static TIFFErrorHandler other_on_error, other_on_warning;

CPR_PRINTF_LIST(2) static void on_error(const char *module, const char *text, va_list arguments)
{
    if (calling && !calling->complaint[0])
        (void)vsnprintf(calling->complaint, sizeof calling->complaint, text, arguments);
    else if (!calling && other_on_error)
        other_on_error(module, text, arguments);
}

/* The JPEG and fax codecs only warn when they make up pixels. */
CPR_PRINTF_LIST(2) static void on_warning(const char *module, const char *text, va_list arguments)
{
    if (!calling && other_on_warning)
        other_on_warning(module, text, arguments);
    else if (calling && module &&
             (strcmp(module, "JPEGLib") == 0 || strncmp(module, "Fax", 3) == 0 ||
              strstr(text, "Improper JPEG strip")))
        on_error(module, text, arguments);
}

static void install_handlers(void)
{
    other_on_error = api.TIFFSetErrorHandler(on_error);
    other_on_warning = api.TIFFSetWarningHandler(on_warning);
}

static void enter(page_decoder *self)
{
    self->complaint[0] = '\0';
    calling = self;
}

static bool leave(bool ok)
{
    calling = NULL;
    return ok;
}

static bool fail_damaged(const page_decoder *self, const char *fault)
{
    const cpr_file *file = self->tiff->file;
    return cpr_fail(file->context, CPR_DAMAGED,
                    "page %zu of %s is damaged or cannot be decoded: %s", self->shown.page + 1,
                    file->path, self->complaint[0] ? self->complaint : fault);
}

static bool refuse(const page_decoder *self, const char *feature)
{
    const cpr_file *file = self->tiff->file;
    return cpr_fail(file->context, CPR_BAD_INPUT, "page %zu of %s has %s, which cprand cannot read",
                    self->shown.page + 1, file->path, feature);
}

static tmsize_t on_read(thandle_t user, void *buffer, tmsize_t wanted)
{
    page_decoder *self = user;
    const cpr_tiff *tiff = self->tiff;
    size_t bytes = cpr_min((size_t)wanted, cpr_less(tiff->file->bytes, self->position));
    if (!cpr_file_read_at(tiff->file, buffer, bytes, self->position))
        return -1;
    size_t word = tiff->is_bigtiff ? 8 : 4;
    for (size_t i = 0; i < word; i++) {
        size_t at = word + (tiff->is_big_endian ? word - 1 - i : i);
        if (at >= self->position && at - self->position < bytes)
            ((unsigned char *)buffer)[at - self->position] =
                (unsigned char)(tiff->pages[self->shown.page].offset >> 8 * i);
    }
    self->position += bytes;
    return (tmsize_t)bytes;
}

static tmsize_t on_write(thandle_t user, void *buffer, tmsize_t bytes)
{
    (void)user, (void)buffer, (void)bytes;
    return -1;
}

static toff_t on_size(thandle_t user)
{
    return ((page_decoder *)user)->tiff->file->bytes;
}

static toff_t on_seek(thandle_t user, toff_t offset, int whence)
{
    page_decoder *self = user;
    uint64_t base = whence == SEEK_CUR ? self->position : whence == SEEK_END ? on_size(user) : 0;
    return self->position = base + offset;
}

static int on_close(thandle_t user)
{
    (void)user;
    return 0;
}

static uint16_t short_field(const page_decoder *self, uint32_t tag)
{
    uint16_t value = 0;
    api.TIFFGetFieldDefaulted(self->handle, tag, &value);
    return value;
}

static uint32_t long_field(const page_decoder *self, uint32_t tag)
{
    uint32_t value = 0;
    api.TIFFGetFieldDefaulted(self->handle, tag, &value);
    return value;
}

static const char *compression_name(unsigned compression)
{
    static const struct {
        unsigned code;
        const char *name;
    } names[] = {{33003, "JPEG 2000"},  {33004, "JPEG 2000"}, {33005, "JPEG 2000"},
                 {34712, "JPEG 2000"},  {22610, "JPEG XR"},   {34934, "JPEG XR"},
                 {50002, "JPEG XL"},    {52546, "JPEG XL"},   {34933, "PNG"},
                 {34892, "lossy JPEG"}, {34887, "LERC"},      {48124, "Jetraw"},
                 {65000, "EER"},        {65001, "EER"},       {65002, "EER"}};
    for (size_t i = 0; i < sizeof names / sizeof *names; i++)
        if (names[i].code == compression)
            return names[i].name;
    const TIFFCodec *codec = api.TIFFFindCODEC((uint16_t)compression);
    return codec ? codec->name : "an unknown";
}

static bool check_encoding(page_decoder *self)
{
    const cpr_file *file = self->tiff->file;
    if (!api.TIFFIsCODECConfigured(self->compression))
        return cpr_fail(file->context, CPR_BAD_INPUT,
                        "page %zu of %s has %s compression (code %d), which this libtiff lacks",
                        self->shown.page + 1, file->path, compression_name(self->compression),
                        self->compression);
    if (self->compression == COMPRESSION_OJPEG)
        return refuse(self, "old-style JPEG compression");
    if (self->compression == COMPRESSION_SGILOG || self->compression == COMPRESSION_SGILOG24)
        return refuse(self, "SGI LogLuv compression");
    if (long_field(self, TIFFTAG_IMAGEDEPTH) > 1)
        return refuse(self, "a volume within it (ImageDepth)");
    if (short_field(self, TIFFTAG_PHOTOMETRIC) != PHOTOMETRIC_YCBCR)
        return true;
    if (self->compression == COMPRESSION_JPEG && !self->pixels->is_planar)
        return api.TIFFSetField(self->handle, TIFFTAG_JPEGCOLORMODE, JPEGCOLORMODE_RGB) ||
               fail_damaged(self, "its colours are not valid");
    uint16_t across = 1, down = 1;
    api.TIFFGetFieldDefaulted(self->handle, TIFFTAG_YCBCRSUBSAMPLING, &across, &down);
    return (across == 1 && down == 1) || refuse(self, "subsampled YCbCr colours");
}

static bool decodes_by_row(const page_decoder *self)
{
    static const uint16_t whole_only[] = {COMPRESSION_JBIG, COMPRESSION_LERC, COMPRESSION_WEBP,
                                          COMPRESSION_PIXARLOG};
    for (size_t i = 0; i < sizeof whole_only / sizeof *whole_only; i++)
        if (self->compression == whole_only[i])
            return false;
    return true;
}

static bool find_segments(page_decoder *self)
{
    cpr_tiff_decoder *shown = &self->shown;
    const cpr_tiff_pixels *pixels = self->pixels;
    bool is_tiled = self->is_tiled = api.TIFFIsTiled(self->handle);
    shown->rows = is_tiled ? long_field(self, TIFFTAG_TILELENGTH)
                           : cpr_min(long_field(self, TIFFTAG_ROWSPERSTRIP), pixels->height);
    shown->columns = is_tiled ? long_field(self, TIFFTAG_TILEWIDTH) : pixels->width;
    if (shown->rows == 0 || shown->columns == 0)
        return fail_damaged(self, "its strips or tiles have no size");
    size_t n_planes = pixels->is_planar ? pixels->samples : 1;
    shown->row_bytes =
        cpr_ceil_div(shown->columns * (pixels->samples / n_planes) * pixels->bits, 8);
    shown->n_across = cpr_ceil_div(pixels->width, shown->columns);
    shown->n_down = cpr_ceil_div(pixels->height, shown->rows);
    shown->n_segments = cpr_times(cpr_times(shown->n_across, shown->n_down), n_planes);
    bool is_large = cpr_times(shown->rows, shown->row_bytes) > WHOLE_STRIP_BYTES;
    shown->access = self->compression == COMPRESSION_NONE           ? CPR_TIFF_ANY_ROWS
                    : is_large && !is_tiled && decodes_by_row(self) ? CPR_TIFF_ROWS_IN_ORDER
                                                                    : CPR_TIFF_WHOLE;
    /* libtiff swaps samples of 2, 3, 4 and 8 bytes. */
    shown->is_big_endian = self->tiff->is_big_endian && (shown->access == CPR_TIFF_ANY_ROWS ||
                                                         (pixels->bits > 32 && pixels->bits < 64));
    /* It also mends some directories, and then its rows might not fit our buffers. */
    return (long_field(self, TIFFTAG_IMAGEWIDTH) == pixels->width &&
            long_field(self, TIFFTAG_IMAGELENGTH) == pixels->height &&
            short_field(self, TIFFTAG_BITSPERSAMPLE) == pixels->bits &&
            (is_tiled ? api.TIFFTileRowSize64 : api.TIFFScanlineSize64)(self->handle) ==
                shown->row_bytes &&
            (is_tiled ? api.TIFFNumberOfTiles : api.TIFFNumberOfStrips)(self->handle) ==
                shown->n_segments) ||
           fail_damaged(self, "its tags contradict each other");
}

static bool attach(page_decoder *self)
{
    /* Not mapped, strips not chopped, and their offsets loaded on demand. */
    self->handle = api.TIFFClientOpen("TIFF", "rmcO", self, on_read, on_write, on_seek, on_close,
                                      on_size, NULL, NULL);
    if (!self->handle)
        return fail_damaged(self, "its directory is not valid");
    self->complaint[0] = '\0';
    self->compression = short_field(self, TIFFTAG_COMPRESSION);
    self->fill_order = short_field(self, TIFFTAG_FILLORDER);
    return check_encoding(self) && find_segments(self);
}

cpr_tiff_decoder *cpr_tiff_decoder_open(const cpr_tiff *tiff, size_t page)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    cpr_context *context = tiff->file->context;
    if (!cpr_library_load(context, &library, tiff->file->path))
        return NULL;
    pthread_once(&once, install_handlers);
    page_decoder *self = cpr_alloc(context, 1, sizeof *self);
    if (!self)
        return NULL;
    *self = (page_decoder){.shown.page = page,
                           .tiff = tiff,
                           .pixels = &tiff->pages[page].pixels,
                           .open_segment = SIZE_MAX};
    enter(self);
    if (leave(attach(self)))
        return &self->shown;
    cpr_tiff_decoder_close(&self->shown);
    return NULL;
}

void cpr_tiff_decoder_close(cpr_tiff_decoder *decoder)
{
    page_decoder *self = (page_decoder *)decoder;
    if (self && self->handle) {
        enter(self);
        api.TIFFClose(self->handle);
        leave(true);
    }
    cpr_free(self);
}

/* Tiles are padded at the edges, and the last strip is not. */
static size_t stored_bytes(const page_decoder *self, size_t segment)
{
    const cpr_tiff_decoder *shown = &self->shown;
    size_t rows =
        self->is_tiled
            ? shown->rows
            : cpr_min(shown->rows, self->pixels->height - segment % shown->n_down * shown->rows);
    return cpr_times(rows, shown->row_bytes);
}

/* A segment that was left out has no bytes. */
static bool locate(const page_decoder *self, size_t segment, uint64_t *offset, uint64_t *bytes)
{
    cpr_file *file = self->tiff->file;
    int lacks_offset = 0, lacks_bytes = 0;
    *offset = api.TIFFGetStrileOffsetWithErr(self->handle, (uint32_t)segment, &lacks_offset);
    *bytes = api.TIFFGetStrileByteCountWithErr(self->handle, (uint32_t)segment, &lacks_bytes);
    if (lacks_offset || lacks_bytes || (*offset == 0 && *bytes > 0) || (*offset > 0 && *bytes == 0))
        return fail_damaged(self, "a strip or tile is missing");
    if (*bytes > 0 && self->shown.access == CPR_TIFF_ANY_ROWS) {
        size_t needed = stored_bytes(self, segment);
        if (*bytes < needed && needed <= cpr_less(file->bytes, *offset))
            return fail_damaged(self, "a strip or tile is too short");
        *bytes = needed;
    }
    return *bytes <= cpr_less(file->bytes, *offset) || cpr_file_fail_short(file, file->bytes);
}

static size_t codec_bytes(const page_decoder *self)
{
    static const size_t TABLES_BYTES = 256 * CPR_KIB, LARGEST_WINDOW_BYTES = 64 * CPR_MIB;
    size_t segment_bytes = stored_bytes(self, 0);
    size_t bytes = TABLES_BYTES + cpr_times(2, self->shown.row_bytes);
    if (self->compression == COMPRESSION_NONE)
        return TABLES_BYTES;
    if (self->compression == COMPRESSION_ZSTD || self->compression == COMPRESSION_LZMA)
        return bytes + TABLES_BYTES + cpr_min(segment_bytes, LARGEST_WINDOW_BYTES);
    if (self->compression == COMPRESSION_JPEG)
        return bytes + cpr_times(64, self->shown.row_bytes);
    return bytes + (decodes_by_row(self) ? 0 : cpr_times(3, segment_bytes));
}

static bool survey(page_decoder *self, cpr_tiff_needs *needs)
{
    const cpr_tiff_decoder *shown = &self->shown;
    cpr_tiff_directory directory;
    if (!cpr_tiff_read_directory(self->tiff, self->tiff->pages[shown->page].offset, &directory))
        return false;
    /* libtiff would ignore it, and other readers would not. */
    if (directory.predictor > PREDICTOR_NONE &&
        (self->compression == COMPRESSION_NONE || self->compression == COMPRESSION_PACKBITS))
        return refuse(self, "a predictor with PackBits or no compression");
    bool is_plain = shown->access == CPR_TIFF_ANY_ROWS && self->fill_order != FILLORDER_LSB2MSB &&
                    shown->columns == self->pixels->width &&
                    (!self->is_tiled || self->pixels->height % shown->rows == 0);
    uint64_t start = 0, end = 0, largest = 0;
    for (size_t segment = 0; segment < shown->n_segments; segment++) {
        uint64_t offset, bytes;
        if (!locate(self, segment, &offset, &bytes))
            return false;
        is_plain &= bytes > 0 && (segment == 0 || offset == end);
        start = segment == 0 ? offset : start;
        end = offset + bytes;
        largest = cpr_max(largest, bytes);
    }
    *needs =
        (cpr_tiff_needs){.packed_bytes = shown->access == CPR_TIFF_WHOLE ? largest : 0,
                         .library_bytes = codec_bytes(self) + cpr_times(2, directory.tag_bytes) +
                                          2 * sizeof(uint64_t) * shown->n_segments +
                                          (shown->access == CPR_TIFF_ROWS_IN_ORDER ? largest : 0),
                         .offset = is_plain ? start : 0};
    return true;
}

bool cpr_tiff_survey(cpr_tiff_decoder *decoder, cpr_tiff_needs *needs)
{
    page_decoder *self = (page_decoder *)decoder;
    enter(self);
    return leave(survey(self, needs));
}

static bool read_in_order(page_decoder *self, size_t segment, size_t first_row, size_t count,
                          unsigned char *out)
{
    const cpr_tiff_decoder *shown = &self->shown;
    size_t top = segment % shown->n_down * shown->rows;
    size_t row = self->open_segment == segment && self->next_row <= first_row ? self->next_row : 0;
    self->open_segment = SIZE_MAX;
    for (; row < first_row + count; row++)
        if (api.TIFFReadScanline(self->handle, out + cpr_less(row, first_row) * shown->row_bytes,
                                 (uint32_t)(top + row), (uint16_t)(segment / shown->n_down)) < 0 ||
            self->complaint[0])
            return fail_damaged(self, "a strip is not valid");
    self->open_segment = segment;
    self->next_row = row;
    return true;
}

static bool decode(page_decoder *self, size_t segment, size_t first_row, size_t count,
                   const cpr_tiff_buffers *buffers, const unsigned char **rows)
{
    cpr_file *file = self->tiff->file;
    size_t row_bytes = self->shown.row_bytes;
    bool is_whole = self->shown.access == CPR_TIFF_WHOLE;
    size_t decoded_bytes = is_whole ? stored_bytes(self, segment) : count * row_bytes;
    uint64_t offset, bytes;
    *rows = NULL;
    if (!locate(self, segment, &offset, &bytes))
        return false;
    if (bytes == 0)
        return true;
    if (decoded_bytes > buffers->rows_bytes || (is_whole && bytes > buffers->packed_bytes))
        return fail_damaged(self, "it changed while it was being read");
    *rows = buffers->rows + (is_whole ? first_row * row_bytes : 0);
    if (self->shown.access == CPR_TIFF_ROWS_IN_ORDER)
        return read_in_order(self, segment, first_row, count, buffers->rows);
    if (is_whole)
        return cpr_file_read_at(file, buffers->packed, bytes, offset) &&
               ((api.TIFFReadFromUserBuffer(self->handle, (uint32_t)segment, buffers->packed,
                                            (tmsize_t)bytes, buffers->rows,
                                            (tmsize_t)decoded_bytes) &&
                 !self->complaint[0]) ||
                fail_damaged(self, "a strip or tile is not valid"));
    if (!cpr_file_read_at(file, buffers->rows, decoded_bytes, offset + first_row * row_bytes))
        return false;
    if (self->fill_order == FILLORDER_LSB2MSB)
        api.TIFFReverseBits(buffers->rows, (tmsize_t)decoded_bytes);
    return true;
}

bool cpr_tiff_decode(cpr_tiff_decoder *decoder, size_t segment, size_t first_row, size_t count,
                     const cpr_tiff_buffers *buffers, const unsigned char **rows)
{
    page_decoder *self = (page_decoder *)decoder;
    enter(self);
    return leave(decode(self, segment, first_row, count, buffers, rows));
}

#endif
