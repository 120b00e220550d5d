/* Test arrays that end at an unreadable page, which catches the overruns by masked instructions
 * that sanitizers miss. */
#pragma once

#include "kernels/kernels.h"

/* Runs the statement for each table that this processor has. */
/* NOLINTBEGIN(bugprone-macro-parentheses): the arguments are names being declared */
#define FOR_EACH_TABLE(table)                                                                      \
    for (const cpr_kernels *table = next_table(NULL); table; table = next_table(table))
/* NOLINTEND(bugprone-macro-parentheses) */
#define COUNT_OF(array) (sizeof(array) / sizeof *(array))

const cpr_kernels *next_table(const cpr_kernels *previous);

/* Seeded, so that a failure repeats. */
size_t draw_below(size_t limit);

/* Arrays live until release_arrays(). */
void *random_bytes(size_t n);
void *copy_of(const void *bytes, size_t n);
/* Whole numbers from -4 to 4: sums of their products are exact in any order, even as floats. */
void *small_integers(cpr_precision precision, size_t n);
double *random_normals(size_t n);
void release_arrays(void);

/* The elements that m rows of n span, when they start `ld` apart. */
static inline size_t span_of(size_t m, size_t n, size_t ld)
{
    return m > 0 && n > 0 ? (m - 1) * ld + n : 0;
}

static inline double real_at(cpr_precision precision, const void *array, size_t i)
{
    return precision == CPR_SINGLE ? ((const float *)array)[i] : ((const double *)array)[i];
}

static inline void set_real(cpr_precision precision, void *array, size_t i, double value)
{
    if (precision == CPR_SINGLE)
        ((float *)array)[i] = (float)value;
    else
        ((double *)array)[i] = value;
}
