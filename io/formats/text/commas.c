#include "io/formats/text/commas.h"

#include "io/formats/text/lines.h"
#include "io/formats/text/number.h"

static void survey_word(cpr_comma_survey *survey, cpr_phrase word, bool is_quoted)
{
    double value;
    bool by_point = survey->given_mark != ',' && cpr_number_parse(word, '.', true, &value);
    bool by_comma = survey->given_mark != '.' && cpr_number_parse(word, ',', true, &value);
    survey->needs_point |= by_point && !by_comma;
    survey->needs_comma |= by_comma && !by_point;
    survey->has_both_marks |=
        (by_point || by_comma) && cpr_phrase_has(word, ',') && cpr_phrase_has(word, '.');
    survey->has_quotes |= is_quoted;
    survey->n_words++;
    for (const char *at = word.start; !is_quoted && at < word.end; at++) {
        if (*at != ',')
            continue;
        survey->n_commas++;
        survey->has_lists |= (!by_point && !by_comma) || at == word.start || at + 1 == word.end;
        survey->has_leading_zeros |=
            word.end - at > 2 && at[1] == '0' && at[2] >= '0' && at[2] <= '9';
    }
}

/* Returns the number of words. */
static size_t survey_line(cpr_comma_survey *survey, cpr_phrase line)
{
    size_t n_words = 0;
    for (bool follows_semicolon = false; line.start < line.end;) {
        cpr_character_kind kind = cpr_kind_of(*line.start);
        if (kind >= CPR_SEMICOLON) {
            follows_semicolon |= kind == CPR_SEMICOLON;
            line.start++;
            continue;
        }
        if (cpr_starts_comment(line, n_words == 0))
            break;
        bool is_quoted = kind == CPR_QUOTE;
        cpr_phrase word = {line.start + is_quoted, line.start + is_quoted};
        while (word.end < line.end && cpr_kind_of(*word.end) != CPR_QUOTE &&
               (is_quoted || cpr_kind_of(*word.end) < CPR_SEMICOLON))
            word.end++;
        line.start = word.end + (is_quoted && word.end < line.end);
        survey_word(survey, cpr_phrase_trim(word), is_quoted);
        survey->has_semicolons |= follows_semicolon && n_words > 0;
        n_words++;
    }
    return n_words;
}

void cpr_survey_commas(cpr_comma_survey *survey, cpr_phrase text)
{
    for (bool was_plain = false; text.start < text.end;) {
        size_t n_commas = survey->n_commas, n_words = survey_line(survey, cpr_take_line(&text));
        if (n_words == 0)
            continue;
        survey->shares_lines |= n_words > 1;
        survey->has_plain_lines |= was_plain;
        was_plain = survey->n_commas == n_commas;
    }
}

cpr_comma_role cpr_comma_role_of(const cpr_comma_survey *survey, size_t n_values)
{
    if (survey->has_semicolons || (survey->given_mark == ',' && !survey->has_quotes))
        return CPR_COMMAS_IN_NUMBERS;
    if (survey->has_lists)
        return CPR_COMMAS_SEPARATE;
    if (survey->n_commas == 0 || survey->shares_lines || survey->has_plain_lines ||
        survey->given_mark == ',')
        return CPR_COMMAS_IN_NUMBERS;
    /* Every line is like 1,5: one value, or two. */
    if (n_values == survey->n_words + survey->n_commas)
        return CPR_COMMAS_SEPARATE;
    if (n_values == survey->n_words || survey->has_leading_zeros)
        return CPR_COMMAS_IN_NUMBERS;
    return survey->given_mark ? CPR_COMMAS_SEPARATE : CPR_COMMAS_UNKNOWN;
}
