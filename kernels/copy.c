#include "kernels/copy.h"

#include <string.h>

#include "kernels/kernels.h"
#include "kernels/sizes.h"

typedef struct {
    size_t extent, from, to;
} loop;

void cpr_dense_strides(int order, const size_t *extent, size_t *stride)
{
    size_t step = 1;
    for (int axis = order - 1; axis >= 0; axis--) {
        stride[axis] = step;
        step *= extent[axis];
    }
}

/* The fewest loops that make the copy, in the target's order. The last writes contiguously. */
static int plan_loops(int order, const size_t *extent, const size_t *from, const size_t *to,
                      loop *loops)
{
    int count = 0;
    for (int axis = 0; axis < order; axis++) {
        if (extent[axis] == 1)
            continue;
        int at = count++;
        for (; at > 0 && loops[at - 1].to < to[axis]; at--)
            loops[at] = loops[at - 1];
        loops[at] = (loop){extent[axis], from[axis], to[axis]};
    }
    int merged = 0;
    for (int i = 0; i < count; i++) {
        loop next = loops[i];
        if (merged && loops[merged - 1].from == next.extent * next.from &&
            loops[merged - 1].to == next.extent * next.to)
            next.extent *= loops[--merged].extent;
        loops[merged++] = next;
    }
    if (merged == 0 || loops[merged - 1].to != 1)
        loops[merged++] = (loop){1, 1, 1};
    return merged;
}

void cpr_copy_strided(size_t element_bytes, int order, const size_t *extent, const void *from,
                      const size_t *from_stride, void *to, const size_t *to_stride)
{
    loop loops[CPR_COPY_ORDER_LIMIT + 1];
    int count = plan_loops(order, extent, from_stride, to_stride, loops);
    loop run = loops[--count], across = {0};
    size_t extents[CPR_COPY_ORDER_LIMIT], from_steps[CPR_COPY_ORDER_LIMIT],
        to_steps[CPR_COPY_ORDER_LIMIT], index[CPR_COPY_ORDER_LIMIT] = {0};
    int n_outer = 0;
    for (int i = 0; i < count; i++) {
        if (run.from != 1 && loops[i].from == 1) {
            across = loops[i];
            continue;
        }
        extents[n_outer] = loops[i].extent;
        from_steps[n_outer] = loops[i].from;
        to_steps[n_outer++] = loops[i].to;
    }
    const cpr_kernels *kernels = cpr_kernels_get();
    do {
        const void *in = cpr_at(from, cpr_offset(n_outer, index, from_steps), element_bytes);
        void *out = cpr_at(to, cpr_offset(n_outer, index, to_steps), element_bytes);
        if (run.from == 1)
            memcpy(out, in, run.extent * element_bytes);
        else if (across.extent)
            kernels->transpose(element_bytes, in, run.from, out, across.to, run.extent,
                               across.extent);
        else
            kernels->gather(element_bytes, in, run.from, out, run.extent);
    } while (cpr_next_index(n_outer, extents, index));
}
