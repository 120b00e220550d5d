/* What a consumer has made of its boxes so far, as arrays that processes can combine.
 *
 * Before they divide some boxes, all hold the same sums. The leader keeps its own and the others
 * zero theirs, so that the combined sums count everything once. */
#pragma once

#include "io/sys/peers.h"

typedef struct cpr_sums {
    void *values; /* NULL is skipped */
    size_t count, element_bytes;
    cpr_merger *merge;
    void *state;        /* for `merge` */
    bool is_idempotent; /* merging a value with itself changes nothing, so nobody zeroes it */
} cpr_sums;

/* A consumer lists its sums in this, once for each thing that is done with them. */
typedef struct cpr_sum_list {
    enum { CPR_MEASURING_SUMS, CPR_ZEROING_SUMS, CPR_COMBINING_SUMS } action;
    cpr_context *context;
    /* Each process closes its own boxes. So what that leaves is to be listed, in place of the sums
     * that it uses up. */
    bool has_whole_bands;
    size_t bytes; /* of all that were listed */
} cpr_sum_list;

void cpr_list_sums(cpr_sum_list *list, cpr_sums sums);

/* The usual kinds. */
void cpr_list_doubles(cpr_sum_list *list, double *values, size_t count);
void cpr_list_floats(cpr_sum_list *list, float *values, size_t count);
void cpr_list_counts(cpr_sum_list *list, uint64_t *values, size_t count);
/* Bytes that start as zeros, of which every process that sets one gives it the same value. */
void cpr_list_gathered(cpr_sum_list *list, void *values, size_t bytes);
