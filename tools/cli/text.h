/* Quantities as people read them, and UTF-8. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#define PRINTF_LIKE(position) __attribute__((format(printf, position, (position) + 1)))

/* Returned by value, so that `bytes_text(n).text` can be an argument of printf. */
typedef struct short_text {
    char text[384];
} short_text;

/* Cuts what does not fit. */
PRINTF_LIKE(2) void text_append(short_text *line, const char *format, ...);

short_text bytes_text(double bytes);
short_text duration_text(double seconds);
/* "4x5x6", with "?" for a size that is not known. */
short_text shape_text(int order, const int64_t *shape);

/* The length of the valid UTF-8 character that `text` starts with; 0 if it starts with none. */
size_t utf8_length(const char *text);
