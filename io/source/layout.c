#include "io/source/layout.h"

bool cpr_layout_init(cpr_context *context, const char *name, cpr_layout *layout, int order,
                     const size_t *shape, cpr_dtype dtype, bool fortran_order)
{
    if (order < 2 || order > CPR_ORDER_LIMIT)
        return cpr_fail(context, CPR_BAD_INPUT, "%s has %d mode%s, and a tensor needs 2 to %d",
                        name, order, order == 1 ? "" : "s", CPR_ORDER_LIMIT);
    *layout = (cpr_layout){.order = order, .dtype = dtype};
    for (int axis = 0; axis < order; axis++) {
        int mode = fortran_order ? order - 1 - axis : axis;
        if (shape[mode] == 0 || shape[mode] > CPR_MODE_SIZE_LIMIT)
            return cpr_fail(context, CPR_BAD_INPUT,
                            "%s has shape %s, and each size must be from 1 to the limit of %zu",
                            name, cpr_list_text(shape, order, "x").text, CPR_MODE_SIZE_LIMIT);
        layout->mode[axis] = mode;
        layout->size[axis] = shape[mode];
    }
    return cpr_layout_entries(layout) <= CPR_ENTRIES_LIMIT ||
           cpr_fail(context, CPR_BAD_INPUT, "%s has shape %s, over the limit of 2^50 entries", name,
                    cpr_layout_text(layout).text);
}

int cpr_layout_axis(const cpr_layout *layout, int mode)
{
    int axis = 0;
    while (layout->mode[axis] != mode)
        axis++;
    return axis;
}

void cpr_layout_by_mode(const cpr_layout *layout, const size_t *by_axis, size_t *by_mode)
{
    for (int axis = 0; axis < layout->order; axis++)
        by_mode[layout->mode[axis]] = by_axis[axis];
}

size_t cpr_layout_entries(const cpr_layout *layout)
{
    return cpr_product(layout->size, 0, layout->order);
}

size_t cpr_layout_bytes(const cpr_layout *layout)
{
    return cpr_layout_entries(layout) * cpr_dtype_bytes(layout->dtype);
}

cpr_text cpr_layout_text(const cpr_layout *layout)
{
    size_t shape[CPR_ORDER_LIMIT];
    cpr_layout_by_mode(layout, layout->size, shape);
    return cpr_list_text(shape, layout->order, "x");
}

bool cpr_layout_equal(const cpr_layout *a, const cpr_layout *b)
{
    bool equal = a->order == b->order && a->dtype == b->dtype;
    for (int axis = 0; equal && axis < a->order; axis++)
        equal = a->size[axis] == b->size[axis] && a->mode[axis] == b->mode[axis];
    return equal;
}
