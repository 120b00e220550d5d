/* Whether a file is as long as its description says, and what would fit if it is not. */
#include "io/formats/dense.h"

#include <inttypes.h>

static void suggest(cpr_text *hints, const char *option, const char *value)
{
    cpr_text_append(hints, "%s%s %s", hints->text[0] ? ", or " : "", option, value);
}

static cpr_text matching_descriptions(const cpr_layout *layout, uint64_t data_bytes,
                                      uint64_t offset)
{
    cpr_text hints = {""}, types = {""};
    size_t entries = cpr_layout_entries(layout), expected = cpr_layout_bytes(layout);
    for (int type = CPR_N_DTYPES - 1; type >= 0; type--)
        if (entries * cpr_dtype_bytes((cpr_dtype)type) == data_bytes)
            cpr_text_append(&types, "%s%s", types.text[0] ? "|" : "",
                            cpr_dtype_name((cpr_dtype)type));
    if (types.text[0])
        suggest(&hints, "--dtype", types.text);
    size_t shape[CPR_ORDER_LIMIT];
    for (int mode = 0, n_shapes = 0; mode < layout->order && n_shapes < 3; mode++) {
        cpr_layout_by_mode(layout, layout->size, shape);
        size_t slice_bytes = expected / shape[mode];
        if (data_bytes == 0 || data_bytes % slice_bytes != 0)
            continue;
        shape[mode] = data_bytes / slice_bytes;
        suggest(&hints, "--shape", cpr_list_text(shape, layout->order, "x").text);
        n_shapes++;
    }
    if (data_bytes > expected && data_bytes - expected < cpr_min(expected, CPR_MIB)) {
        size_t header_bytes = offset + data_bytes - expected;
        suggest(&hints, "--offset", cpr_list_text(&header_bytes, 1, "").text);
    }
    return hints;
}

static bool resolve_first_size(cpr_context *context, const char *name, cpr_dense *dense,
                               uint64_t data_bytes)
{
    cpr_layout *layout = &dense->layout;
    size_t slice_bytes = cpr_layout_bytes(layout), shape[CPR_ORDER_LIMIT];
    cpr_layout_by_mode(layout, layout->size, shape);
    if (data_bytes == 0 || data_bytes % slice_bytes != 0)
        return cpr_fail(context, CPR_BAD_INPUT,
                        "%s has %" PRIu64 " bytes of data, which is no whole number of %s slices "
                        "of %s (%zu bytes each): check --shape, --dtype and --offset",
                        name, data_bytes, cpr_list_text(shape + 1, layout->order - 1, "x").text,
                        cpr_dtype_name(layout->dtype), slice_bytes);
    shape[0] = data_bytes / slice_bytes;
    dense->unsized = false;
    return cpr_layout_init(context, name, layout, layout->order, shape, layout->dtype,
                           layout->mode[0] != 0);
}

bool cpr_dense_check_size(cpr_context *context, const char *name, cpr_dense *dense,
                          uint64_t total_bytes)
{
    const cpr_layout *layout = &dense->layout;
    if (total_bytes < dense->offset)
        return cpr_fail(context, CPR_BAD_INPUT,
                        "%s has %" PRIu64 " bytes, fewer than the offset of its data, %" PRIu64,
                        name, total_bytes, dense->offset);
    uint64_t data_bytes = total_bytes - dense->offset, expected = cpr_layout_bytes(layout);
    if (dense->unsized)
        return resolve_first_size(context, name, dense, data_bytes);
    if (data_bytes == expected || (data_bytes > expected && dense->may_have_trailer))
        return true;
    cpr_text advice = {""};
    cpr_text hints = matching_descriptions(layout, data_bytes, dense->offset);
    if (!dense->described_by_user)
        cpr_text_append(&advice, "the file is %s",
                        data_bytes < expected ? "truncated" : "longer than its header says");
    else if (hints.text[0])
        cpr_text_append(&advice, "the size would match %s", hints.text);
    else
        cpr_text_append(&advice, "no other type or single size would match: check --shape, "
                                 "--dtype and --offset, and that the file is whole");
    return cpr_fail(context, dense->described_by_user ? CPR_BAD_INPUT : CPR_DAMAGED,
                    "%s has %" PRIu64 " bytes of data, but a %s tensor of %s takes %" PRIu64 "; %s",
                    name, data_bytes, cpr_layout_text(layout).text, cpr_dtype_name(layout->dtype),
                    expected, advice.text);
}
