#include "terminal.h"

#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "text.h"

#define ERASE_TO_END "\033[K"

enum { DEFAULT_WIDTH = 80 };

static bool status_line_is_shown, is_muted;

/* Standard error stays open, for what other libraries have to say. */
void terminal_mute(void)
{
    is_muted = true;
    (void)!freopen("/dev/null", "w", stdout);
}

static bool starts_with_control(const char *text)
{
    const unsigned char *bytes = (const unsigned char *)text;
    return bytes[0] < 0x20 || bytes[0] == 0x7f || (bytes[0] == 0xc2 && bytes[1] < 0xa0);
}

static void put_escaped(FILE *stream, const char *text)
{
    while (*text) {
        size_t length = utf8_length(text);
        if (length == 0 || starts_with_control(text)) {
            (void)fprintf(stream, "\\x%02x", (unsigned char)*text++);
        } else {
            (void)fwrite(text, 1, length, stream);
            text += length;
        }
    }
}

static void put_line(FILE *stream, const char *prefix, const char *format, va_list values)
{
    if (is_muted)
        return;

    /* Room for two paths and an explanation, with no allocation that could fail. */
    char text[16384];
    (void)vsnprintf(text, sizeof text, format, values);
    status_line_erase();
    (void)fputs(prefix, stream);
    put_escaped(stream, text);
    (void)fputc('\n', stream);
}

void print_line_v(const char *format, va_list values)
{
    put_line(stdout, "", format, values);
}

void print_line(const char *format, ...)
{
    va_list values;
    va_start(values, format);
    print_line_v(format, values);
    va_end(values);
}

void print_error_v(const char *format, va_list values)
{
    put_line(stderr, "cprand: error: ", format, values);
}

void print_error(const char *format, ...)
{
    va_list values;
    va_start(values, format);
    print_error_v(format, values);
    va_end(values);
}

void print_message(const char *format, ...)
{
    va_list values;
    va_start(values, format);
    put_line(stderr, "cprand: ", format, values);
    va_end(values);
}

bool status_line_works(void)
{
    const char *kind = getenv("TERM");
    return !is_muted && isatty(STDERR_FILENO) && !(kind && strcmp(kind, "dumb") == 0);
}

void status_line_show(const char *text)
{
    struct winsize window;
    bool known = ioctl(STDERR_FILENO, TIOCGWINSZ, &window) == 0 && window.ws_col > 0;
    /* Some terminals wrap as soon as the last column is filled. */
    (void)fprintf(stderr, "\r%.*s" ERASE_TO_END, (known ? window.ws_col : DEFAULT_WIDTH) - 1, text);
    (void)fflush(stderr);
    status_line_is_shown = true;
}

void status_line_erase(void)
{
    if (!status_line_is_shown)
        return;
    (void)fputs("\r" ERASE_TO_END, stderr);
    (void)fflush(stderr);
    status_line_is_shown = false;
}
