#include "io/formats/tiff/description.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

static bool starts_with(const char *text, const char *start)
{
    return strncmp(text, start, strlen(start)) == 0;
}

static const char *skip_blanks(const char *text)
{
    return text + strspn(text, " \t\r\n");
}

/* Where the value of a quoted key of the outermost object starts, or "". A JSON library would
 * refuse the NaN that Python writes among the user's own keys. */
static const char *json_value(const char *text, const char *key)
{
    long depth = 0;
    for (const char *at = text; *at; at++) {
        depth += (*at == '{' || *at == '[') - (*at == '}' || *at == ']');
        if (*at != '"')
            continue;
        if (depth == 1 && starts_with(at, key) && *skip_blanks(at + strlen(key)) == ':')
            return skip_blanks(skip_blanks(at + strlen(key)) + 1);
        for (at++; *at != '"'; at += *at == '\\' && at[1] ? 2 : 1)
            if (!*at)
                return "";
    }
    return "";
}

bool cpr_parse_shaped(const char *text, cpr_tiff_series *series, bool *has_one_directory)
{
    const char *at = starts_with(text, "shape=") ? text + strlen("shape=")
                     : text[0] == '{'            ? json_value(text, "\"shape\"")
                                                 : "";
    if (*at != '[' && *at != '(')
        return false;
    *has_one_directory = starts_with(json_value(text, "\"truncated\""), "true");
    series->order = 0;
    do {
        char *end;
        size_t size = strtoull(at + 1, &end, 10);
        if (size == 0 || series->order == sizeof series->shape / sizeof *series->shape)
            return false;
        series->shape[series->order++] = size;
        at = skip_blanks(end);
    } while (*at == ',');
    return *at == ']' || *at == ')';
}

/* `key` has the line end before it and the equals sign after. */
static size_t imagej_count(const char *text, const char *key)
{
    const char *at = strstr(text, key);
    return at ? strtoull(at + strlen(key), NULL, 10) : 1;
}

/* The letters c, z and t, the fastest first. */
static const char *imagej_order(const char *text)
{
    static const char *const orders[] = {"czt", "ctz", "zct", "ztc", "tcz", "tzc"};
    static const char key[] = "\norder=";
    const char *at = strstr(text, key);
    for (size_t i = 0; at && i < sizeof orders / sizeof *orders; i++)
        if (strncasecmp(at + strlen(key), orders[i], 3) == 0)
            return orders[i];
    return orders[0];
}

bool cpr_parse_imagej(const char *text, const cpr_tiff_pixels *pixels, cpr_tiff_series *series)
{
    if (!starts_with(text, "ImageJ=") && !starts_with(text, "SCIFIO="))
        return false;
    size_t images = imagej_count(text, "\nimages="), channels = imagej_count(text, "\nchannels="),
           slices = imagej_count(text, "\nslices="), frames = imagej_count(text, "\nframes=");
    if (!images || !channels || !slices || !frames)
        return false;
    /* Some writers count a page's samples as channels. */
    if (channels == pixels->samples && (pixels->is_planar || images == cpr_times(slices, frames)))
        channels = 1;
    const char *order = imagej_order(text);
    series->order = 0;
    for (int i = 2; i >= 0; i--) {
        size_t size = order[i] == 'c' ? channels : order[i] == 'z' ? slices : frames;
        if (size > 1)
            series->shape[series->order++] = size;
    }
    if (series->order == 0 && images > 1 && pixels->samples != images)
        series->shape[series->order++] = images;
    return true;
}
