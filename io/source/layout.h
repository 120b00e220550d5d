/* How a tensor lies in storage.
 *
 * A *mode* is a dimension as the user numbers it. An *axis* is a dimension in storage order, the
 * last one fastest. In C order they agree; in Fortran order they are reversed. */
#pragma once

#include "io/sys/context.h"
#include "kernels/dtype.h"

enum { CPR_ORDER_LIMIT = 16 };
#define CPR_MODE_SIZE_LIMIT ((size_t)INT32_MAX) /* LAPACK's sizes are 32-bit */
#define CPR_ENTRIES_LIMIT ((size_t)1 << 50)

typedef struct cpr_layout {
    int order;
    cpr_dtype dtype;
    size_t size[CPR_ORDER_LIMIT]; /* by axis */
    int mode[CPR_ORDER_LIMIT];    /* by axis */
} cpr_layout;

/* `shape` is by mode. Fails, naming `name`, if the order or a size is out of range. */
bool cpr_layout_init(cpr_context *context, const char *name, cpr_layout *layout, int order,
                     const size_t *shape, cpr_dtype dtype, bool fortran_order);
int cpr_layout_axis(const cpr_layout *layout, int mode);
/* Reorders one value for each axis into one for each mode. */
void cpr_layout_by_mode(const cpr_layout *layout, const size_t *by_axis, size_t *by_mode);
size_t cpr_layout_entries(const cpr_layout *layout);
size_t cpr_layout_bytes(const cpr_layout *layout);
cpr_text cpr_layout_text(const cpr_layout *layout); /* "400x300x20", by mode */
bool cpr_layout_equal(const cpr_layout *a, const cpr_layout *b);
