/* Parsers for the values of options. Each takes the whole text or refuses it. */
#pragma once

#include "options.h"

value_parser parse_flag;       /* bool */
value_parser parse_text;       /* const char *, not empty */
value_parser parse_choice;     /* bool or enum: the position in `value` */
value_parser parse_integer;    /* int or a 64-bit integer, not negative */
value_parser parse_real;       /* double */
value_parser parse_bytes;      /* uint64_t, from 4096, 512M or 1.5GiB; all units are binary */
value_parser parse_sizes;      /* size_list, from 4x5x6 or 4,5,6 */
value_parser parse_dump_shape; /* the same, but the first may be -1 */
