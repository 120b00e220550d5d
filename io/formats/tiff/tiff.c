/* TIFF files: the pages are listed, a series of them is chosen, and libtiff decodes those. */
#include <math.h>

#include "io/formats/open.h"
#include "io/formats/tiff/pages.h"
#include "io/formats/tiff/samples.h"
#include "io/formats/values.h"
#include "io/sys/memory.h"

static bool recognizes(const cpr_stream *stream, const cpr_description *given)
{
    (void)given;
    return cpr_tiff_has_magic(stream->head, stream->head_bytes);
}

#ifdef CPRAND_TIFF_SONAME

typedef struct {
    cpr_value_rule rule;
    uint64_t element; /* one that becomes NaN, or else 0 */
} no_data;

static void mark_float(no_data *missing, cpr_dtype dtype, double value)
{
    cpr_value_rule *rule = &missing->rule;
    missing->element = UINT64_MAX;
    cpr_value_rule_add_missing(rule, dtype, value);
}

static void mark_integer(no_data *missing, cpr_dtype dtype, double value)
{
    bool is_signed = cpr_dtype_kind(dtype) == 'i';
    int bits = 8 * (int)cpr_dtype_bytes(dtype) - is_signed;
    double end = ldexp(1, bits); /* with 64 bits, the largest integer rounds up to this */
    if (value != floor(value) || value < (is_signed ? -end : 0) || value > end - 1)
        return;
    missing->rule.missing[missing->rule.n_missing++] = value;
    missing->element = value == end ? UINT64_MAX >> is_signed
                       : value < 0  ? (uint64_t)(int64_t)value
                                    : (uint64_t)value;
}

static bool read_no_data(const cpr_tiff *tiff, size_t page, cpr_dtype dtype, no_data *missing)
{
    cpr_tiff_directory directory;
    char text[512];
    double value;
    *missing = (no_data){.rule.precision = cpr_dtype_precision(dtype)};
    if (!cpr_tiff_read_directory(tiff, tiff->pages[page].offset, &directory) ||
        !cpr_tiff_read_text(tiff, directory.no_data, text, sizeof text))
        return false;
    if (!text[0])
        return true;
    for (char *at = text; *at; at++)
        if (*at == ',')
            *at = '.';
    if (!cpr_tiff_parse_real(text, &value))
        return cpr_fail(tiff->file->context, CPR_DAMAGED,
                        "%s has a GDAL_NODATA tag that is not a number", tiff->file->path);
    (cpr_dtype_kind(dtype) == 'f' ? mark_float : mark_integer)(missing, dtype, value);
    return true;
}

static cpr_source *open_tiff(cpr_stream *stream, const cpr_description *given)
{
    cpr_tiff tiff;
    cpr_tiff_series series = {0};
    cpr_dtype dtype;
    no_data missing;
    if (cpr_tiff_list_pages(&tiff, cpr_stream_release(stream)) &&
        cpr_tiff_choose_series(&tiff, given->variable, &series) &&
        cpr_tiff_dtype(&tiff, &tiff.pages[series.pages[0]].pixels, &dtype) &&
        read_no_data(&tiff, series.pages[0], dtype, &missing))
        return cpr_apply_value_rule(cpr_tiff_pages_open(&tiff, &series, dtype, missing.element),
                                    &missing.rule);
    cpr_free(series.pages);
    cpr_free(tiff.pages);
    cpr_file_close(tiff.file);
    return NULL;
}

#endif

const cpr_file_format cpr_tiff_format = {.name = "tiff",
                                         .recognizes = recognizes,
#ifdef CPRAND_TIFF_SONAME
                                         .open = open_tiff,
#else
                                         .lacking_package = "libtiff-dev",
#endif
                                         .needs_file = true,
                                         .has_variables = true};
