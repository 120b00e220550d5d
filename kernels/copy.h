/* Copies between strided N-dimensional arrays. Strides are in elements. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* The strides of a contiguous array whose last axis is fastest. */
void cpr_dense_strides(int order, const size_t *extent, size_t *stride);

/* Steps a multi-index over axes [0, order), the last fastest. False after the last index. */
static inline bool cpr_next_index(int order, const size_t *extent, size_t *index)
{
    for (int axis = order - 1; axis >= 0; axis--) {
        if (++index[axis] < extent[axis])
            return true;
        index[axis] = 0;
    }
    return false;
}

static inline size_t cpr_offset(int order, const size_t *index, const size_t *stride)
{
    size_t offset = 0;
    for (int axis = 0; axis < order; axis++)
        offset += index[axis] * stride[axis];
    return offset;
}

/* Up to CPR_COPY_ORDER_LIMIT axes; elements of 1, 2, 4 or 8 bytes. */
enum { CPR_COPY_ORDER_LIMIT = 18 };
void cpr_copy_strided(size_t element_bytes, int order, const size_t *extent, const void *from,
                      const size_t *from_stride, void *to, const size_t *to_stride);
