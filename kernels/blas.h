/* CBLAS, for the files that choose between it and our kernels. */
#pragma once

#include <cblas.h>
#include <limits.h>
#include <stdbool.h>
#include <stddef.h>

/* The reference BLAS is slower than our kernels at every size. */
#ifdef CPRAND_OPTIMIZED_BLAS
#define CPR_BLAS_IS_OPTIMIZED true
#else
#define CPR_BLAS_IS_OPTIMIZED false
#endif

/* CBLAS refuses rows that overlap, and counts their distance in an int. */
static inline bool cpr_blas_takes_rows(size_t length, size_t ld)
{
    return length <= ld && ld <= INT_MAX;
}
