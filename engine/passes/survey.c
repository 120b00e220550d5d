#include "engine/passes/survey.h"

#include <math.h>

#include "engine/passes/margins.h"
#include "kernels/kernels.h"

/* Leaves room to square the norm, and for components that are far larger than their sum. */
static const double SQUARED_NORM_LIMIT = 1e280;
/* Below this, single precision saves no time that anyone would notice. */
static const size_t LEAST_ENTRIES_FOR_SINGLE = (size_t)1 << 20;

typedef struct {
    double squared_norm;
    bool has_nonzero;
    double bad_value; /* the first that is not finite, or 0 */
    size_t bad_offset, n_missing;
    /* The slices' squared norms, axis after axis, and then their counts of observed entries. */
    double margins[];
} findings;

static double value_at(const void *real, cpr_precision precision, size_t i)
{
    return precision == CPR_SINGLE ? ((const float *)real)[i] : ((const double *)real)[i];
}

static bool wants_slices(const cpr_survey *survey)
{
    bool wanted = false;
    for (int mode = 0; mode < survey->layout.order; mode++)
        wanted |= survey->slice_squared_norm[mode] != NULL;
    return wanted;
}

/* Gives later consumers a copy of the box with zeros in place of its missing entries. */
static void zero_missing(cpr_tile *tile, void *filled)
{
    cpr_real(tile->precision)->split_missing(cpr_tile_real(tile), filled, NULL, tile->box.entries);
    tile->filled = filled;
}

static bool measure(const cpr_consumer *consumer, cpr_tile *tile, void *scratch, void *partial)
{
    const cpr_survey *survey = (const cpr_survey *)consumer;
    const cpr_box *box = &tile->box;
    bool is_complex = tile->dtype == CPR_C64;
    if (is_complex)
        tile->precision = CPR_SINGLE;
    const void *real = is_complex ? tile->values : cpr_tile_real(tile);

    findings *found = partial;
    double *margins = wants_slices(survey) ? found->margins : NULL;
    *found = (findings){.squared_norm = cpr_box_squared_norm(tile, real, scratch, margins)};

    void *copy = cpr_at(scratch, survey->sums_bytes, 1);
    if (isnan(found->squared_norm) && survey->allows_missing) {
        /* The mask is 1 where an entry is observed, so its sums of squares are counts. */
        cpr_real(tile->precision)->split_missing(real, NULL, copy, box->entries);
        double *seen = found->margins + cpr_margin_count(box->order, box->extent);
        found->n_missing = box->entries - (size_t)cpr_box_squared_norm(tile, copy, scratch, seen);

        zero_missing(tile, copy);
        found->squared_norm = cpr_box_squared_norm(tile, real = copy, scratch, margins);
    }

    /* The norm usually tells all. Look at each entry only if it is not finite, or if it is 0 and
     * the squares may have underflowed. */
    found->has_nonzero = found->squared_norm > 0;
    bool needs_scan =
        !isfinite(found->squared_norm) || (found->squared_norm == 0 && tile->dtype == CPR_F64);
    for (size_t i = 0; needs_scan && i < box->entries << is_complex && found->bad_value == 0; i++) {
        double value = value_at(real, tile->precision, i);
        found->has_nonzero |= value != 0;
        found->bad_value = isfinite(value) ? 0 : value;
        found->bad_offset = i >> is_complex; /* a complex entry is two reals */
    }

    /* Values too large or small for single precision raise it for the consumers that follow. */
    if (tile->precision == CPR_SINGLE && found->squared_norm > 0 &&
        !cpr_suits_single(found->squared_norm / (double)box->entries)) {
        tile->precision = CPR_DOUBLE;
        if (tile->filled)
            zero_missing(tile, copy);
    }
    return true;
}

static bool refuse(cpr_survey *survey, const cpr_box *box, const findings *found)
{
    size_t index[CPR_ORDER_LIMIT], offset = found->bad_offset;
    for (int axis = box->order - 1; axis >= 0; offset /= box->extent[axis--])
        index[survey->layout.mode[axis]] = box->start[axis] + offset % box->extent[axis];

    bool is_nan = survey->source->context->met_missing = isnan(found->bad_value);
    return cpr_fail(survey->source->context, CPR_BAD_INPUT,
                    "%s has %s at index (%s), counting from 0: %s", survey->source->name,
                    is_nan ? "a NaN" : "an infinity", cpr_list_text(index, box->order, ", ").text,
                    is_nan ? "it is a missing entry"
                           : "replace it, or check the type and the byte order");
}

static bool add_up(cpr_consumer *consumer, size_t id, const cpr_box *box, void *partial)
{
    (void)id;
    cpr_survey *survey = (cpr_survey *)consumer;
    findings *found = partial;
    if (found->bad_value != 0)
        return refuse(survey, box, found);

    survey->totals.squared_norm += found->squared_norm;
    survey->has_nonzero |= found->has_nonzero;
    survey->totals.n_missing += found->n_missing;

    /* A box with nothing missing left its counts unset: each slice is observed in full. */
    double *seen = found->margins + cpr_margin_count(box->order, box->extent), *at = seen;
    for (int axis = 0; survey->allows_missing && !found->n_missing && axis < box->order; axis++) {
        size_t slice = box->entries / box->extent[axis];
        for (size_t i = 0; i < box->extent[axis]; i++)
            *at++ = (double)slice;
    }

    cpr_add_margins(&survey->layout, box, found->margins, survey->slice_squared_norm);
    cpr_add_margins(&survey->layout, box, seen, survey->slice_seen);
    return true;
}

static void list_sums(cpr_consumer *consumer, cpr_sum_list *list)
{
    cpr_survey *survey = (cpr_survey *)consumer;
    cpr_list_doubles(list, &survey->totals.squared_norm, 1);
    cpr_list_counts(list, &survey->totals.n_missing, 1);
    cpr_list_gathered(list, &survey->has_nonzero, sizeof survey->has_nonzero);
    for (int axis = 0; axis < survey->layout.order; axis++) {
        int mode = survey->layout.mode[axis];
        cpr_list_doubles(list, survey->slice_squared_norm[mode], survey->layout.size[axis]);
        cpr_list_doubles(list, survey->slice_seen[mode], survey->layout.size[axis]);
    }
}

void cpr_survey_init(cpr_survey *survey, const cpr_source *source, const cpr_layout *layout,
                     const cpr_grid *grid)
{
    *survey = (cpr_survey){
        .source = source, .layout = *layout, .sums_bytes = cpr_margin_scratch_bytes(grid)};
    survey->consumer = (cpr_consumer){
        .compute = measure,
        .commit = add_up,
        .list_sums = list_sums,
        .scratch_bytes = survey->sums_bytes,
        .partial_bytes =
            sizeof(findings) + 2 * cpr_margin_count(grid->order, grid->chunk) * sizeof(double),
        .uses_real = true};
}

void cpr_survey_allow_missing(cpr_survey *survey, const cpr_grid *grid)
{
    survey->allows_missing = cpr_dtype_kind(survey->layout.dtype) == 'f';
    survey->consumer.scratch_bytes =
        survey->sums_bytes + survey->allows_missing * grid->box_entries * sizeof(double);
}

bool cpr_survey_register(cpr_survey *survey, const cpr_pass *pass, cpr_registrar *registrar)
{
    cpr_context *context = survey->source->context;
    bool ok = registrar(context, cpr_pass_name("totals", pass).text, &survey->totals,
                        sizeof survey->totals) &&
              registrar(context, cpr_pass_name("nonzero", pass).text, &survey->has_nonzero,
                        sizeof survey->has_nonzero);

    for (int axis = 0; ok && axis < survey->layout.order; axis++) {
        int mode = survey->layout.mode[axis];
        size_t bytes = survey->layout.size[axis] * sizeof(double);
        ok = (!survey->slice_squared_norm[mode] ||
              registrar(context, cpr_section_name("energy", mode).text,
                        survey->slice_squared_norm[mode], bytes)) &&
             (!survey->slice_seen[mode] || registrar(context, cpr_section_name("seen", mode).text,
                                                     survey->slice_seen[mode], bytes));
    }
    return ok;
}

bool cpr_survey_conclude(const cpr_survey *survey)
{
    const cpr_source *source = survey->source;
    double squared_norm = survey->totals.squared_norm;

    if (survey->totals.n_missing == cpr_layout_entries(&survey->layout))
        return cpr_fail(source->context, CPR_BAD_INPUT,
                        "every entry of %s is missing, so there is nothing to fit", source->name);
    if (!survey->has_nonzero)
        return cpr_fail(source->context, CPR_BAD_INPUT,
                        "%s is all zero, so there is nothing to fit: check that it is the right "
                        "file",
                        source->name);

    return (squared_norm > 1 / SQUARED_NORM_LIMIT && squared_norm < SQUARED_NORM_LIMIT) ||
           cpr_fail(source->context, CPR_BAD_INPUT,
                    "the values of %s are too %s: its norm must be from 1e-140 to 1e140, so "
                    "rescale it, or check the type and the byte order",
                    source->name, squared_norm < 1 ? "small" : "large");
}

cpr_precision cpr_choose_precision(const cpr_layout *layout, double squared_norm)
{
    size_t entries = cpr_layout_entries(layout);
    if (entries < LEAST_ENTRIES_FOR_SINGLE ||
        (squared_norm > 0 && !cpr_suits_single(squared_norm / (double)entries)))
        return CPR_DOUBLE;
    return cpr_dtype_precision(layout->dtype);
}
