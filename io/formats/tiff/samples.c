#include "io/formats/tiff/samples.h"

#include <math.h>
#include <string.h>

#include "kernels/kernels.h"

enum { UNSIGNED = 1, SIGNED, FLOATING, UNTYPED };

bool cpr_tiff_dtype(const cpr_tiff *tiff, const cpr_tiff_pixels *pixels, cpr_dtype *dtype)
{
    unsigned bits = pixels->bits, format = pixels->sample_format;
    size_t bytes = bits <= 8 ? 1 : bits <= 16 ? 2 : bits <= 32 ? 4 : 8;
    bool is_integer = format == UNSIGNED || format == SIGNED || format == UNTYPED;
    bool is_float = format == FLOATING && (bits == 8 * bytes || bits == 24);
    if (bits >= 1 && bits <= 64 && (is_integer || is_float) &&
        cpr_dtype_from_kind((char)(is_float           ? 'f'
                                   : format == SIGNED ? 'i'
                                                      : 'u'),
                            bytes, dtype))
        return true;
    return cpr_fail(tiff->file->context, CPR_BAD_INPUT,
                    "%s has pages of %s, and cprand takes integers of 1 to 64 bits and real floats "
                    "of 16, 24, 32 or 64",
                    tiff->file->path, cpr_tiff_pixels_text(pixels).text);
}

static uint64_t take_bits(const unsigned char *row, size_t start, unsigned bits)
{
    uint64_t value = 0;
    for (size_t at = start, end = start + bits; at < end;) {
        size_t left = 8 - at % 8, taken = cpr_min(left, end - at);
        value = value << taken | ((unsigned)row[at / 8] >> (left - taken) & ((1U << taken) - 1));
        at += taken;
    }
    return value;
}

/* A sign, 7 bits of exponent and 16 of fraction. */
static uint32_t widen_float24(uint64_t stored)
{
    int exponent = (int)(stored >> 16 & 0x7F);
    float fraction = (float)(stored & 0xFFFF);
    float value = exponent == 0x7F ? (fraction > 0 ? NAN : INFINITY)
                  : exponent == 0  ? ldexpf(fraction, -62 - 16)
                                   : ldexpf(fraction + 0x10000, exponent - 63 - 16);
    uint32_t wide;
    memcpy(&wide, &value, sizeof wide);
    return wide | (uint32_t)(stored >> 23) << 31;
}

void cpr_tiff_unpack(const unsigned char *row, size_t first, size_t count, unsigned bits,
                     bool is_big_endian, cpr_dtype dtype, void *out)
{
    size_t bytes = cpr_dtype_bytes(dtype);
    if (bits == 8 * bytes) {
        memcpy(out, row + first * bytes, count * bytes);
        if (is_big_endian)
            cpr_kernels_get()->swap_bytes(bytes, out, count);
        return;
    }
    char kind = cpr_dtype_kind(dtype);
    uint64_t sign = kind == 'i' ? (uint64_t)1 << (bits - 1) : 0;
    for (size_t i = 0; i < count; i++) {
        uint64_t value = take_bits(row, (first + i) * bits, bits);
        if (bits % 8 == 0 && !is_big_endian)
            value = __builtin_bswap64(value) >> (64 - bits);
        value = kind == 'f' ? widen_float24(value) : (value ^ sign) - sign;
        memcpy(cpr_at(out, i, bytes), &value, bytes);
    }
}
