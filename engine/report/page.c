#include "engine/report/page.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>

#include "io/formats/utf8.h"

enum { TEXT_LENGTH_LIMIT = 300 };

bool cpr_page_flush(cpr_page *page)
{
    page->has_failed =
        page->has_failed || !cpr_output_write_at(page->output, page->pending, page->pending_bytes,
                                                 page->output->length);
    page->pending_bytes = 0;
    return !page->has_failed;
}

void cpr_page_markup(cpr_page *page, const char *markup)
{
    for (; *markup; markup++) {
        if (page->pending_bytes == sizeof page->pending)
            cpr_page_flush(page);
        page->pending[page->pending_bytes++] = *markup;
    }
}

void cpr_page_format(cpr_page *page, const char *format, ...)
{
    char piece[1024];
    va_list values;
    va_start(values, format);
    (void)vsnprintf(piece, sizeof piece, format, values);
    va_end(values);
    cpr_page_markup(page, piece);
}

/* Controls, and the marks that would reverse the text around them. */
static bool is_unprintable(uint32_t code)
{
    return (code < ' ' && code != '\t' && code != '\n') || (code >= 0x7f && code < 0xa0) ||
           (code >= 0x202a && code <= 0x202e) || (code >= 0x2066 && code <= 0x2069);
}

void cpr_page_text(cpr_page *page, const char *text)
{
    for (size_t length = 0; *text && length < TEXT_LENGTH_LIMIT; length++) {
        uint32_t code = cpr_utf8_next(&text);
        char character[5] = "";
        cpr_utf8_put(is_unprintable(code) ? 0xfffd : code, character);
        if (code == '<' || code == '>' || code == '&' || code == '"' || code == '\'')
            cpr_page_format(page, "&#%u;", code);
        else
            cpr_page_markup(page, character);
    }
    if (*text)
        cpr_page_markup(page, "&hellip;");
}

void cpr_page_number(cpr_page *page, double value, int digits)
{
    /* 560 reads better than 5.6e+02. */
    if (fabs(value) < 1e6 && fabs(value) >= pow(10, digits) - 0.5)
        cpr_page_format(page, "%.0f", value);
    else if (isfinite(value))
        cpr_page_format(page, "%.*g", digits, value == 0 ? 0 : value);
    else
        cpr_page_markup(page, "&ndash;");
}
