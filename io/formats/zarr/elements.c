/* Element types, and single values of them. */
#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "io/formats/zarr/array.h"
#include "io/formats/zarr/document.h"
#include "kernels/kernels.h"

static bool starts_with(const char *text, const char *start)
{
    return strncmp(text, start, strlen(start)) == 0;
}

static bool is_digits(const char *text)
{
    return text[0] && text[strspn(text, "0123456789")] == '\0';
}

/* "<f4" */
static const char *parse_type_code(const char *code, cpr_zarr_type *type)
{
    char kind = code[1];
    if (kind == 'c')
        return "complex";
    if (kind == 'M' || kind == 'm')
        return "made of times";
    if (strcmp(code + 1, "b1") == 0)
        kind = 'u';
    if (!kind || !strchr("iuf", kind))
        return "not numeric";
    if (!is_digits(code + 2) ||
        !cpr_dtype_from_kind(kind, strtoul(code + 2, NULL, 10), &type->dtype))
        return "of an unsupported width";
    type->big_endian = code[0] == '>' && cpr_dtype_bytes(type->dtype) > 1;
    return NULL;
}

const char *cpr_zarr_parse_type(const json_t *name, cpr_zarr_type *type)
{
    static const char *const families[] = {"int", "uint", "float"};
    const char *text = cpr_zarr_name(name);
    *type = (cpr_zarr_type){.dtype = CPR_U8};
    if (json_is_array(name))
        return "structured";
    if (text[0] && strchr("<>|", text[0]))
        return parse_type_code(text, type);
    if (strcmp(text, "bool") == 0)
        return NULL;
    for (size_t i = 0; i < sizeof families / sizeof *families; i++) {
        if (!starts_with(text, families[i]) || !is_digits(text + strlen(families[i])))
            continue;
        size_t bits = strtoul(text + strlen(families[i]), NULL, 10);
        if (bits % 8 == 0 && cpr_dtype_from_kind(text[0], bits / 8, &type->dtype))
            return NULL;
    }
    return starts_with(text, "complex") ? "complex" : text[0] ? text : "of no known type";
}

bool cpr_zarr_parse_number(const json_t *value, double *number)
{
    const char *text = cpr_zarr_text(value), *magnitude = text + (text[0] == '-');
    if (json_is_number(value))
        *number = json_number_value(value);
    else if (json_is_boolean(value))
        *number = json_is_true(value);
    else if (strcmp(text, "NaN") == 0 || strcmp(magnitude, "Infinity") == 0 || is_digits(magnitude))
        *number = strtod(text, NULL);
    else
        return false;
    return true;
}

static uint64_t half_bits(double number)
{
    uint64_t sign = signbit(number) ? 0x8000 : 0;
    double size = fabs(number);
    if (isnan(number))
        return 0x7E00;
    if (size >= 65520)
        return sign | 0x7C00;
    int exponent = size < 0x1p-14 ? -14 : ilogb(size);
    /* The significand's leading bit carries into the exponent. */
    return sign | (((uint64_t)(exponent + 14) << 10) + (uint64_t)rint(ldexp(size, 10 - exponent)));
}

static bool parse_float(const json_t *value, size_t bytes, uint64_t *bits)
{
    const char *text = cpr_zarr_text(value);
    if (starts_with(text, "0x")) {
        char *end;
        *bits = strtoull(text, &end, 16);
        return *end == '\0' && strlen(text) == 2 + 2 * bytes;
    }
    double number;
    if (!cpr_zarr_parse_number(value, &number))
        return false;
    float single = (float)number;
    if (bytes == 2)
        *bits = half_bits(number);
    else
        memcpy(bits, bytes == 4 ? (void *)&single : (void *)&number, bytes);
    return true;
}

static bool parse_integer(const json_t *value, cpr_dtype dtype, uint64_t *bits)
{
    double number;
    bool is_negative = false;
    if (json_is_integer(value)) {
        is_negative = json_integer_value(value) < 0;
        *bits = (uint64_t)json_integer_value(value);
    } else if (is_digits(cpr_zarr_text(value))) {
        errno = 0;
        *bits = strtoull(cpr_zarr_text(value), NULL, 10);
        if (errno == ERANGE)
            return false;
    } else if (cpr_zarr_parse_number(value, &number) && number == floor(number) &&
               number >= -0x1p63 && number < 0x1p64) {
        is_negative = number < 0;
        *bits = is_negative ? (uint64_t)(int64_t)number : (uint64_t)number;
    } else {
        return false;
    }
    bool is_signed = cpr_dtype_kind(dtype) == 'i';
    uint64_t most = UINT64_MAX >> (64 - 8 * cpr_dtype_bytes(dtype) + is_signed);
    return is_negative ? is_signed && ~*bits <= most : *bits <= most;
}

bool cpr_zarr_parse_element(const json_t *value, cpr_dtype dtype, uint64_t *bits)
{
    *bits = 0;
    return cpr_dtype_kind(dtype) == 'f' ? parse_float(value, cpr_dtype_bytes(dtype), bits)
                                        : parse_integer(value, dtype, bits);
}

double cpr_zarr_element_value(cpr_dtype dtype, uint64_t bits)
{
    _Alignas(double) unsigned char element[sizeof bits];
    memcpy(element, &bits, sizeof bits);
    double value;
    cpr_real(CPR_DOUBLE)->convert(dtype, element, &value, 1);
    return value;
}
