/* Lines for people. Each call prints one line, with control characters and bytes that are not
 * UTF-8 shown as \xNN, so that a file's name or content cannot command the terminal. */
#pragma once

#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>

#include "text.h"

/* To standard output. */
PRINTF_LIKE(1) void print_line(const char *format, ...);
void print_line_v(const char *format, va_list values);
/* To standard error. */
PRINTF_LIKE(1) void print_error(const char *format, ...);
void print_error_v(const char *format, va_list values);
PRINTF_LIKE(1) void print_message(const char *format, ...);

/* For a process that leaves the talking to another. */
void terminal_mute(void);

/* Whether standard error is a terminal on which a line can be rewritten. */
bool status_line_works(void);
/* Replaces the status line, cut to the terminal's width. Any other line erases it. */
void status_line_show(const char *text);
void status_line_erase(void);
