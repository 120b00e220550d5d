/* Whether commas separate values, mark decimals or group thousands, as far as the text shows. */
#pragma once

#include "io/formats/text/characters.h"

typedef enum cpr_comma_role {
    CPR_COMMAS_UNKNOWN,
    CPR_COMMAS_SEPARATE, /* except between quotes */
    CPR_COMMAS_IN_NUMBERS
} cpr_comma_role;

typedef struct cpr_comma_survey {
    /* The caller sets these three from what it was told and what came before. */
    char given_mark;
    bool shares_lines;    /* something other than a comma separates values in a line */
    bool has_plain_lines; /* one without a comma is followed by another */

    bool has_semicolons, has_quotes, has_lists, has_leading_zeros;
    bool needs_point, needs_comma, has_both_marks;
    size_t n_words, n_commas;
} cpr_comma_survey;

void cpr_survey_commas(cpr_comma_survey *survey, cpr_phrase text);
/* `n_values` is how many the text must hold, or 0 if that is not known. */
cpr_comma_role cpr_comma_role_of(const cpr_comma_survey *survey, size_t n_values);
