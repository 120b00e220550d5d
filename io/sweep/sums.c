#include "io/sweep/sums.h"

#include <string.h>

void cpr_list_sums(cpr_sum_list *list, cpr_sums sums)
{
    if (!sums.values)
        return;
    list->bytes += sums.count * sums.element_bytes;
    if (list->action == CPR_ZEROING_SUMS && !sums.is_idempotent)
        memset(sums.values, 0, sums.count * sums.element_bytes);
    if (list->action == CPR_COMBINING_SUMS)
        cpr_combine(list->context, sums.values, sums.count, sums.element_bytes, sums.merge,
                    sums.state);
}

#define MERGER(name, type, assignment)                                                             \
    static void name(const void *earlier, void *later, size_t count, void *state)                  \
    {                                                                                              \
        (void)state;                                                                               \
        for (size_t i = 0; i < count; i++)                                                         \
            ((type *)later)[i] assignment((const type *)earlier)[i];                               \
    }

MERGER(add_doubles, double, +=)
MERGER(add_floats, float, +=)
MERGER(add_counts, uint64_t, +=)
MERGER(join_bits, unsigned char, |=)

void cpr_list_doubles(cpr_sum_list *list, double *values, size_t count)
{
    cpr_list_sums(list, (cpr_sums){values, count, sizeof *values, .merge = add_doubles});
}

void cpr_list_floats(cpr_sum_list *list, float *values, size_t count)
{
    cpr_list_sums(list, (cpr_sums){values, count, sizeof *values, .merge = add_floats});
}

void cpr_list_counts(cpr_sum_list *list, uint64_t *values, size_t count)
{
    cpr_list_sums(list, (cpr_sums){values, count, sizeof *values, .merge = add_counts});
}

void cpr_list_gathered(cpr_sum_list *list, void *values, size_t bytes)
{
    cpr_list_sums(list, (cpr_sums){values, bytes, 1, join_bits, .is_idempotent = true});
}
