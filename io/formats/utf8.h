/* Between UTF-8 and the code points that NumPy's strings hold. Whatever is not valid Unicode
 * becomes U+FFFD. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* Decodes one character of a terminated string, and moves *text past it. */
uint32_t cpr_utf8_next(const char **text);
/* Writes 1 to 4 bytes, and returns how many. */
size_t cpr_utf8_put(uint32_t code, char *out);
