#include "io/formats/text/number.h"

#include <float.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { EXACT_DIGITS = 19, EXPONENT_LIMIT = 100000 };

static bool is_digit(char character)
{
    return character >= '0' && character <= '9';
}

/* One operation on exact operands rounds correctly. */
static bool scale_exactly(uint64_t digits, long exponent, double *value)
{
    static const long double powers[] = {1e0L,  1e1L,  1e2L,  1e3L,  1e4L,  1e5L,  1e6L,
                                         1e7L,  1e8L,  1e9L,  1e10L, 1e11L, 1e12L, 1e13L,
                                         1e14L, 1e15L, 1e16L, 1e17L, 1e18L, 1e19L, 1e20L,
                                         1e21L, 1e22L, 1e23L, 1e24L, 1e25L, 1e26L, 1e27L};
    long size = labs(exponent);
    if (digits <= (uint64_t)1 << DBL_MANT_DIG && size <= 22) {
        double power = (double)powers[size];
        *value = exponent < 0 ? (double)digits / power : (double)digits * power;
        return true;
    }
    if (LDBL_MANT_DIG != 64 || size > 27)
        return false;
    long double wide = exponent < 0 ? digits / powers[size] : digits * powers[size];
    uint64_t significand;
    memcpy(&significand, &wide, sizeof significand);
    *value = (double)wide;
    /* Rounding a second time can go wrong only from exactly half way. */
    return (significand & 0x7ff) != 0x400;
}

/* Without a decimal mark, strtod() is the same in every locale. */
static double scale_slowly(cpr_phrase digits, long exponent)
{
    char text[CPR_NUMBER_LIMIT + 32];
    size_t length = 0;
    for (const char *at = digits.start; at < digits.end; at++)
        if (is_digit(*at))
            text[length++] = *at;
    (void)snprintf(text + length, sizeof text - length, "e%ld", exponent);
    return strtod(text, NULL);
}

static const char *add_digits(const char *at, uint64_t *digits)
{
    uint64_t sum = *digits;
    for (; is_digit(*at); at++)
        sum = 10 * sum + (uint64_t)(*at - '0');
    *digits = sum;
    return at;
}

/* Fortran writes D for a double, and leaves the letter out before three digits. */
static const char *add_exponent(const char *text, bool has_fraction, long *exponent)
{
    bool has_letter = *text == 'e' || *text == 'E' || *text == 'd' || *text == 'D';
    const char *sign = text + has_letter, *first = sign + (*sign == '+' || *sign == '-');
    const char *at = first;
    long size = 0;
    for (; is_digit(*at); at++)
        size = size < EXPONENT_LIMIT ? 10 * size + (*at - '0') : size;
    if (has_letter ? at == first : !has_fraction || at - first != 3 || size < 100)
        return text;
    *exponent += *sign == '-' ? -size : size;
    return at;
}

const char *cpr_number_at(const char *text, char decimal_mark, double *value)
{
    const char *first = text + (*text == '-' || *text == '+');
    uint64_t digits = 0;
    const char *mark = add_digits(first, &digits);
    const char *end = *mark == decimal_mark ? add_digits(mark + 1, &digits) : mark;
    long n_decimals = end > mark ? end - mark - 1 : 0, n_digits = mark - first + n_decimals;
    long exponent = -n_decimals;
    const char *after = add_exponent(end, n_decimals > 0, &exponent);
    if (n_digits == 0 || after - text >= CPR_NUMBER_LIMIT)
        return NULL;
    for (const char *at = first; n_digits > EXACT_DIGITS && (*at == '0' || at == mark); at++)
        n_digits -= at != mark;
    if (n_digits > EXACT_DIGITS || !scale_exactly(digits, exponent, value))
        *value = scale_slowly((cpr_phrase){first, end}, exponent);
    if (*text == '-')
        *value = -*value;
    return after;
}

static bool parse_name(cpr_phrase phrase, double *value)
{
    static const char *const missing[] = {"nan", "na", "n/a", "#n/a", "<na>", "nan(ind)"};
    double sign = *phrase.start == '-' ? -1 : 1;
    phrase.start += *phrase.start == '-' || *phrase.start == '+';
    *value = NAN;
    for (size_t i = 0; i < sizeof missing / sizeof *missing; i++)
        if (cpr_phrase_is(phrase, missing[i]))
            return true;
    *value = sign * INFINITY;
    return cpr_phrase_is(phrase, "inf") || cpr_phrase_is(phrase, "infinity");
}

/* Takes out the marks of 12,345,678, and leaves any that stand elsewhere. */
static void remove_grouping(char *text, char group_mark)
{
    static const char digits[] = "0123456789";
    text += *text == '-' || *text == '+';
    size_t leading = strspn(text, digits);
    if (leading == 0 || leading > 3 || *text == '0')
        return;
    for (text += leading; *text == group_mark && strspn(text + 1, digits) == 3; text += 3)
        memmove(text, text + 1, strlen(text));
}

bool cpr_number_parse(cpr_phrase phrase, char decimal_mark, bool may_group, double *value)
{
    static const char unicode_minus[] = "\xe2\x88\x92";
    char text[CPR_NUMBER_LIMIT] = "";
    size_t length = 0;
    if (phrase.start == phrase.end || cpr_phrase_length(phrase) >= sizeof text ||
        cpr_phrase_has(phrase, '\0'))
        return false;
    for (const char *at = phrase.start; at < phrase.end;) {
        bool is_minus = phrase.end - at >= 3 && memcmp(at, unicode_minus, 3) == 0;
        text[length++] = (char)(is_minus ? '-' : *at);
        at += is_minus ? 3 : 1;
    }
    if (may_group)
        remove_grouping(text, decimal_mark == '.' ? ',' : '.');
    const char *end = cpr_number_at(text, decimal_mark, value);
    return end ? !*end : parse_name((cpr_phrase){text, text + strlen(text)}, value);
}
