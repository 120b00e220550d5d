#include "io/formats/utf8.h"

#include <stdbool.h>

enum { REPLACEMENT = 0xfffd };

static bool is_character(uint32_t code)
{
    return code < 0xd800 || (code > 0xdfff && code <= 0x10ffff);
}

static size_t encoded_bytes(uint32_t code)
{
    return 1U + (code >= 0x80) + (code >= 0x800) + (code >= 0x10000);
}

uint32_t cpr_utf8_next(const char **text)
{
    uint32_t lead = (unsigned char)*(*text)++;
    if (lead < 0x80)
        return lead;
    if (lead < 0xc0 || lead >= 0xf8)
        return REPLACEMENT;
    size_t bytes = 2U + (lead >= 0xe0) + (lead >= 0xf0);
    uint32_t code = lead & (0x7fU >> bytes);
    for (size_t i = 1; i < bytes; i++) {
        if (((unsigned char)**text & 0xc0) != 0x80)
            return REPLACEMENT;
        code = code << 6 | ((unsigned char)*(*text)++ & 0x3f);
    }
    return is_character(code) && encoded_bytes(code) == bytes ? code : REPLACEMENT;
}

size_t cpr_utf8_put(uint32_t code, char *out)
{
    static const unsigned char lead_marks[] = {0, 0, 0xc0, 0xe0, 0xf0};
    if (!is_character(code))
        code = REPLACEMENT;
    size_t bytes = encoded_bytes(code);
    for (size_t i = bytes - 1; i > 0; i--, code >>= 6)
        out[i] = (char)(0x80 | (code & 0x3f));
    out[0] = (char)(lead_marks[bytes] | code);
    return bytes;
}
