/* Decimal numbers, correctly rounded, whatever the locale. */
#pragma once

#include "io/formats/text/characters.h"

enum { CPR_NUMBER_LIMIT = 512 }; /* characters; "%f" makes over 300 of a large double */

/* The usual case, fast. Returns the end of the number at `text`, or NULL if none is there. The text
 * must go on to a character that is no part of a number. */
const char *cpr_number_at(const char *text, char decimal_mark, double *value);
/* A whole phrase, which may also be NaN, NA, an infinity or the like. With `may_group`, the other
 * mark may stand between thousands. */
bool cpr_number_parse(cpr_phrase phrase, char decimal_mark, bool may_group, double *value);
