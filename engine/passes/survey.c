#include "engine/passes/survey.h"

#include <math.h>
#include <string.h>

#include "kernels/kernels.h"

/* Leaves room to square the norm, and for components that are far larger than their sum. */
static const double ENERGY_LIMIT = 1e280;
/* Below this, single precision saves no time that anyone would notice. */
static const size_t LEAST_ENTRIES_FOR_SINGLE = (size_t)1 << 20;

typedef struct {
    double energy;
    bool has_nonzero;
    double bad_value; /* the first that is not finite, or 0 */
    size_t bad_offset, n_missing;
    double margins[]; /* slice energies, axis after axis, and then counts of observed entries */
} findings;

static double value_at(const void *real, cpr_precision precision, size_t i)
{
    return precision == CPR_SINGLE ? ((const float *)real)[i] : ((const double *)real)[i];
}

/* Adds a dense array over axes [first, end) up to each of those axes. */
static double *add_margins(const cpr_box *box, int first, int end, const double *sums, double *out)
{
    for (int axis = first; axis < end; out += box->extent[axis++]) {
        size_t outer = cpr_product(box->extent, first, axis), size = box->extent[axis];
        size_t inner = cpr_product(box->extent, axis + 1, end);
        memset(out, 0, size * sizeof *out);
        for (size_t o = 0; o < outer; o++)
            for (size_t i = 0; i < size; i++)
                for (size_t k = 0; k < inner; k++)
                    out[i] += sums[(o * size + i) * inner + k];
    }
    return out;
}

static bool keeps_slices(const cpr_survey *survey)
{
    bool keeps = false;
    for (int mode = 0; mode < survey->layout.order; mode++)
        keeps |= survey->slice_energy[mode] != NULL;
    return keeps;
}

/* Returns the sum of squares, and sets those of the slices unless `margins` is NULL. */
static double add_squares(const cpr_tile *tile, const void *real, double *sums, double *margins)
{
    const cpr_box *box = &tile->box;
    int split = cpr_square_split(box->order, box->extent);
    size_t rows = cpr_product(box->extent, 0, split), columns = box->entries / rows;
    cpr_real(tile->precision)
        ->energies(real, rows, columns << (tile->dtype == CPR_C64), sums, sums + rows);
    if (margins)
        add_margins(box, split, box->order, sums + rows, add_margins(box, 0, split, sums, margins));
    double energy = 0;
    for (size_t i = 0; i < rows; i++)
        energy += sums[i];
    return energy;
}

static size_t count_margins(int order, const size_t *extent)
{
    size_t count = 0;
    for (int axis = 0; axis < order; axis++)
        count += extent[axis];
    return count;
}

static size_t sums_bytes(const cpr_grid *grid)
{
    int split = cpr_square_split(grid->order, grid->chunk);
    return cpr_round_up(
        2 * (cpr_product(grid->chunk, 0, split) + cpr_product(grid->chunk, split, grid->order)) *
            sizeof(double),
        64);
}

static void fill(cpr_tile *tile, void *filled)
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
    double *margins = keeps_slices(survey) ? found->margins : NULL;
    *found = (findings){.energy = add_squares(tile, real, scratch, margins)};

    void *copy = cpr_at(scratch, survey->sums_bytes, 1);
    if (isnan(found->energy) && survey->allows_missing) {
        cpr_real(tile->precision)->split_missing(real, NULL, copy, box->entries);
        found->n_missing =
            box->entries -
            (size_t)add_squares(tile, copy, scratch,
                                found->margins + count_margins(box->order, box->extent));
        fill(tile, copy);
        found->energy = add_squares(tile, real = copy, scratch, margins);
    }
    found->has_nonzero = found->energy > 0;
    bool needs_a_look = !isfinite(found->energy) || (found->energy == 0 && tile->dtype == CPR_F64);
    for (size_t i = 0; needs_a_look && i < box->entries && found->bad_value == 0; i++) {
        double value = value_at(real, tile->precision, i);
        found->has_nonzero |= value != 0;
        found->bad_value = isfinite(value) ? 0 : value;
        found->bad_offset = i;
    }
    if (tile->precision == CPR_SINGLE && found->energy > 0 &&
        !cpr_suits_single(found->energy / (double)box->entries)) {
        tile->precision = CPR_DOUBLE;
        if (tile->filled)
            fill(tile, copy);
    }
    return true;
}

static bool refuse(cpr_survey *survey, const cpr_box *box, const findings *found)
{
    size_t index[CPR_ORDER_LIMIT], offset = found->bad_offset;
    for (int axis = box->order - 1; axis >= 0; offset /= box->extent[axis--])
        index[survey->layout.mode[axis]] = box->start[axis] + offset % box->extent[axis];
    bool is_nan = survey->met_missing = isnan(found->bad_value);
    return cpr_fail(survey->source->context, CPR_BAD_INPUT,
                    "%s has %s at index (%s), counting from 0: %s", survey->source->name,
                    is_nan ? "a NaN" : "an infinity", cpr_list_text(index, box->order, ", ").text,
                    is_nan ? "missing values are not supported, so fill it in"
                           : "replace it, or check the type and the byte order");
}

static bool add_up(cpr_consumer *consumer, size_t id, const cpr_box *box, void *partial)
{
    (void)id;
    cpr_survey *survey = (cpr_survey *)consumer;
    const findings *found = partial;
    if (found->bad_value != 0)
        return refuse(survey, box, found);
    survey->totals.energy += found->energy;
    survey->has_nonzero |= found->has_nonzero;
    survey->totals.n_missing += found->n_missing;
    const double *margin = found->margins;
    size_t n_margins = count_margins(box->order, box->extent);
    for (int axis = 0; axis < box->order; margin += box->extent[axis++]) {
        int mode = survey->layout.mode[axis];
        size_t start = box->start[axis], extent = box->extent[axis], slice = box->entries / extent;
        if (survey->slice_energy[mode])
            cpr_real(CPR_DOUBLE)->add_to_double(margin, survey->slice_energy[mode] + start, extent);
        for (size_t i = 0; survey->slice_seen[mode] && i < extent; i++)
            survey->slice_seen[mode][start + i] +=
                found->n_missing ? margin[n_margins + i] : (double)slice;
    }
    return true;
}

void cpr_survey_init(cpr_survey *survey, const cpr_source *source, const cpr_layout *layout,
                     const cpr_grid *grid)
{
    *survey = (cpr_survey){.source = source, .layout = *layout, .sums_bytes = sums_bytes(grid)};
    survey->consumer = (cpr_consumer){
        .compute = measure,
        .commit = add_up,
        .scratch_bytes = survey->sums_bytes,
        .partial_bytes =
            sizeof(findings) + 2 * count_margins(grid->order, grid->chunk) * sizeof(double),
        .uses_real = true};
}

void cpr_survey_allow_missing(cpr_survey *survey, const cpr_grid *grid)
{
    survey->allows_missing = cpr_dtype_kind(survey->layout.dtype) == 'f';
    survey->consumer.scratch_bytes =
        survey->sums_bytes + survey->allows_missing * grid->box_entries * sizeof(double);
}

bool cpr_survey_keep(cpr_survey *survey, cpr_keeper *keep)
{
    cpr_context *context = survey->source->context;
    bool ok = keep(context, "survey", &survey->totals, sizeof survey->totals) &&
              keep(context, "survey.nonzero", &survey->has_nonzero, sizeof survey->has_nonzero);
    for (int axis = 0; ok && axis < survey->layout.order; axis++) {
        int mode = survey->layout.mode[axis];
        size_t bytes = survey->layout.size[axis] * sizeof(double);
        ok = (!survey->slice_energy[mode] || keep(context, cpr_section_name("energy", mode).text,
                                                  survey->slice_energy[mode], bytes)) &&
             (!survey->slice_seen[mode] ||
              keep(context, cpr_section_name("seen", mode).text, survey->slice_seen[mode], bytes));
    }
    return ok;
}

bool cpr_survey_conclude(const cpr_survey *survey)
{
    const cpr_source *source = survey->source;
    double energy = survey->totals.energy;
    if (survey->totals.n_missing == cpr_layout_entries(&survey->layout))
        return cpr_fail(source->context, CPR_BAD_INPUT,
                        "every entry of %s is missing, so there is nothing to fit", source->name);
    if (!survey->has_nonzero)
        return cpr_fail(source->context, CPR_BAD_INPUT,
                        "%s is all zero, so there is nothing to fit: check that it is the right "
                        "file",
                        source->name);
    return (energy > 1 / ENERGY_LIMIT && energy < ENERGY_LIMIT) ||
           cpr_fail(source->context, CPR_BAD_INPUT,
                    "the values of %s are too %s: its norm must be from 1e-140 to 1e140, so "
                    "rescale it, or check the type and the byte order",
                    source->name, energy < 1 ? "small" : "large");
}

cpr_precision cpr_choose_precision(const cpr_layout *layout, double energy)
{
    size_t entries = cpr_layout_entries(layout);
    if (entries < LEAST_ENTRIES_FOR_SINGLE ||
        (energy > 0 && !cpr_suits_single(energy / (double)entries)))
        return CPR_DOUBLE;
    return cpr_dtype_precision(layout->dtype);
}
