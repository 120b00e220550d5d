#include "io/formats/zarr/codecs.h"

#include <limits.h>
#include <string.h>
#include <zlib.h>
#include <zstd.h>

#include "io/formats/zarr/crc32c.h"

static const char *const NAMES[] = {
    [CPR_ZARR_BLOSC] = "blosc", [CPR_ZARR_ZSTD] = "zstd",     [CPR_ZARR_GZIP] = "gzip",
    [CPR_ZARR_ZLIB] = "zlib",   [CPR_ZARR_CRC32C] = "crc32c", [CPR_ZARR_SHUFFLE] = "shuffle"};

static const size_t DECOMPRESSOR_BYTES = 256 * CPR_KIB;
static const size_t BLOSC_BLOCK_BYTES = CPR_MIB; /* the most that it chooses by itself */

static bool take_spare(cpr_zarr_buffers *buffers, size_t bytes)
{
    unsigned char *decoded = buffers->spare;
    buffers->spare = buffers->data;
    buffers->data = decoded;
    buffers->bytes = bytes;
    return true;
}

#ifdef CPRAND_BLOSC_SONAME
#include <blosc.h>

#include "io/sys/library.h"

#define BLOSC_NAMES(X) X(blosc_cbuffer_validate) X(blosc_decompress_ctx)
static struct {
    BLOSC_NAMES(CPR_SYMBOL_SLOT)
} api;

static bool load_blosc(cpr_source *source)
{
    static const cpr_symbol symbols[] = {BLOSC_NAMES(CPR_SYMBOL_ENTRY){0}};
    static cpr_library library = {
        .soname = CPRAND_BLOSC_SONAME, .package = "libblosc1", .symbols = symbols};
    cpr_source_reserve(source, 2 * CPR_MIB); /* its code, with Snappy's and the C++ library's */
    return cpr_library_load(source->context, &library, source->name);
}

static bool decode_blosc(cpr_zarr_buffers *buffers)
{
    size_t bytes;
    return api.blosc_cbuffer_validate(buffers->data, buffers->bytes, &bytes) == 0 &&
           bytes <= cpr_min(buffers->capacity, BLOSC_MAX_BUFFERSIZE) &&
           api.blosc_decompress_ctx(buffers->data, buffers->spare, bytes, 1) == (int)bytes &&
           take_spare(buffers, bytes);
}
#else
static bool load_blosc(cpr_source *source)
{
    return cpr_fail(source->context, CPR_BAD_INPUT,
                    "%s is compressed with Blosc, which this build leaves out: install "
                    "libblosc-dev and build again",
                    source->name);
}

static bool decode_blosc(cpr_zarr_buffers *buffers)
{
    (void)buffers;
    return false;
}
#endif

static bool decode_zstd(cpr_zarr_buffers *buffers)
{
    size_t bytes =
        ZSTD_decompress(buffers->spare, buffers->capacity, buffers->data, buffers->bytes);
    return !ZSTD_isError(bytes) && take_spare(buffers, bytes);
}

static bool decode_deflate(cpr_zarr_buffers *buffers)
{
    enum { EITHER_HEADER = 32 };
    z_stream stream = {.next_in = buffers->data, .next_out = buffers->spare};
    int status = inflateInit2(&stream, MAX_WBITS + EITHER_HEADER);
    while (status == Z_OK) {
        stream.avail_in = (uInt)cpr_min(buffers->bytes - stream.total_in, UINT_MAX);
        stream.avail_out = (uInt)cpr_min(buffers->capacity - stream.total_out, UINT_MAX);
        status = inflate(&stream, Z_NO_FLUSH);
    }
    size_t bytes = stream.total_out;
    inflateEnd(&stream);
    return status == Z_STREAM_END && take_spare(buffers, bytes);
}

static bool strip_checksum(cpr_zarr_buffers *buffers, bool is_first)
{
    uint32_t checksum;
    if (buffers->bytes < sizeof checksum)
        return false;
    buffers->bytes -= sizeof checksum;
    memcpy(&checksum, buffers->data + (is_first ? 0 : buffers->bytes), sizeof checksum);
    if (is_first)
        memmove(buffers->data, buffers->data + sizeof checksum, buffers->bytes);
    return cpr_crc32c(0, buffers->data, buffers->bytes) == checksum;
}

static bool unshuffle(cpr_zarr_buffers *buffers, size_t element_bytes)
{
    const unsigned char *from = buffers->data;
    unsigned char *to = buffers->spare;
    size_t count = buffers->bytes / element_bytes;
    for (size_t i = 0; i < count; i++)
        for (size_t byte = 0; byte < element_bytes; byte++)
            *to++ = from[byte * count + i];
    return buffers->bytes % element_bytes == 0 && take_spare(buffers, buffers->bytes);
}

bool cpr_zarr_decode(const cpr_zarr_codec *codec, cpr_zarr_buffers *buffers)
{
    switch (codec->kind) {
    case CPR_ZARR_BLOSC:
        return decode_blosc(buffers);
    case CPR_ZARR_ZSTD:
        return decode_zstd(buffers);
    case CPR_ZARR_GZIP:
    case CPR_ZARR_ZLIB:
        return decode_deflate(buffers);
    case CPR_ZARR_CRC32C:
        return strip_checksum(buffers, codec->checksum_is_first);
    case CPR_ZARR_SHUFFLE:
        return unshuffle(buffers, codec->element_bytes);
    }
    return false;
}

bool cpr_zarr_codec_named(const char *name, cpr_zarr_codec_kind *kind)
{
    for (*kind = 0; *kind < sizeof NAMES / sizeof *NAMES; ++*kind)
        if (strcmp(name, NAMES[*kind]) == 0)
            return true;
    return false;
}

const char *cpr_zarr_codec_name(const cpr_zarr_codec *codec)
{
    return NAMES[codec->kind];
}

bool cpr_zarr_codec_prepare(const cpr_zarr_codec *codec, cpr_source *source)
{
    return codec->kind != CPR_ZARR_BLOSC || load_blosc(source);
}

size_t cpr_zarr_codec_working_bytes(const cpr_zarr_codec *codec, size_t chunk_bytes)
{
    size_t n_blocks = codec->kind == CPR_ZARR_BLOSC ? 2 : 0;
    return DECOMPRESSOR_BYTES + n_blocks * cpr_min(chunk_bytes, BLOSC_BLOCK_BYTES);
}

#define SUM_AS(type)                                                                               \
    for (size_t i = 1; i < count; i++)                                                             \
    ((type *)values)[i] += ((type *)values)[i - 1]

void cpr_zarr_sum_deltas(cpr_dtype dtype, void *values, size_t count)
{
    size_t bytes = cpr_dtype_bytes(dtype);
    if (dtype == CPR_F32)
        SUM_AS(float);
    else if (dtype == CPR_F64)
        SUM_AS(double);
    else if (bytes == 1)
        SUM_AS(uint8_t);
    else if (bytes == 2)
        SUM_AS(uint16_t);
    else if (bytes == 4)
        SUM_AS(uint32_t);
    else
        SUM_AS(uint64_t);
}
