#include "text.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

void text_append(short_text *line, const char *format, ...)
{
    size_t used = strlen(line->text);
    va_list values;
    va_start(values, format);
    (void)vsnprintf(line->text + used, sizeof line->text - used, format, values);
    va_end(values);
}

short_text bytes_text(double bytes)
{
    static const char *const units[] = {"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
    size_t unit = 0;
    for (; bytes >= 1024 && unit + 1 < sizeof units / sizeof *units; unit++)
        bytes /= 1024;
    short_text out = {""};
    text_append(&out, "%.*f %s", unit > 0, bytes, units[unit]);
    return out;
}

short_text duration_text(double seconds)
{
    short_text out = {""};
    long whole = seconds < 1e9 ? (long)(seconds + 0.5) : 1000000000;
    if (whole < 60)
        text_append(&out, "%.*f s", seconds < 1 ? 2 : seconds < 10, seconds);
    else if (whole < 3600)
        text_append(&out, "%ld min %02ld s", whole / 60, whole % 60);
    else
        text_append(&out, "%ld h %02ld min", whole / 3600, whole / 60 % 60);
    return out;
}

short_text shape_text(int order, const int64_t *shape)
{
    short_text out = {""};
    for (int mode = 0; mode < order; mode++) {
        const char *joint = mode > 0 ? "x" : "";
        if (shape[mode] < 0)
            text_append(&out, "%s?", joint);
        else
            text_append(&out, "%s%" PRId64, joint, shape[mode]);
    }
    return out;
}

size_t utf8_length(const char *text)
{
    static const uint32_t least_code[] = {0, 0, 0x80, 0x800, 0x10000};
    const unsigned char *bytes = (const unsigned char *)text;
    if (bytes[0] < 0x80)
        return 1;
    if (bytes[0] < 0xc0 || bytes[0] >= 0xf8)
        return 0;
    size_t length = 2 + (size_t)(bytes[0] >= 0xe0) + (size_t)(bytes[0] >= 0xf0);
    uint32_t code = bytes[0] & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((bytes[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (bytes[i] & 0x3f);
    }
    int is_surrogate = code >= 0xd800 && code <= 0xdfff;
    return code < least_code[length] || code > 0x10ffff || is_surrogate ? 0 : length;
}
