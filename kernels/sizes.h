/* Arithmetic on sizes. */
#pragma once

#include <stddef.h>
#include <stdint.h>

_Static_assert(sizeof(size_t) == 8 && __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__,
               "cprand needs a 64-bit little-endian machine");

#define CPR_KIB ((size_t)1 << 10)
#define CPR_MIB ((size_t)1 << 20)
#define CPR_GIB ((size_t)1 << 30)

/* Beyond any real size, yet safe to add up a few times. */
#define CPR_HUGE ((size_t)1 << 60)

static inline size_t cpr_min(size_t a, size_t b)
{
    return a < b ? a : b;
}

static inline size_t cpr_max(size_t a, size_t b)
{
    return a > b ? a : b;
}

static inline size_t cpr_clamp(size_t value, size_t low, size_t high)
{
    return cpr_min(cpr_max(value, low), high);
}

static inline size_t cpr_ceil_div(size_t a, size_t b)
{
    return a / b + (a % b != 0);
}

static inline size_t cpr_round_up(size_t a, size_t multiple)
{
    return cpr_ceil_div(a, multiple) * multiple;
}

/* a - b, or 0. */
static inline size_t cpr_less(size_t a, size_t b)
{
    return a > b ? a - b : 0;
}

/* a * b, or CPR_HUGE if that is smaller. */
static inline size_t cpr_times(size_t a, size_t b)
{
    size_t product;
    return __builtin_mul_overflow(a, b, &product) ? CPR_HUGE : cpr_min(product, CPR_HUGE);
}

static inline size_t cpr_product(const size_t *sizes, int from, int to)
{
    size_t product = 1;
    for (int i = from; i < to; i++)
        product = cpr_times(product, sizes[i]);
    return product;
}

static inline size_t cpr_power(size_t base, int exponent)
{
    size_t product = 1;
    while (exponent-- > 0)
        product = cpr_times(product, base);
    return product;
}

static inline void *cpr_at(const void *base, size_t index, size_t element_bytes)
{
    return (char *)base + index * element_bytes;
}
