#include "engine/tensor/means.h"

#include <math.h>

#include "engine/passes/moments.h"
#include "engine/tensor/missing.h"

/* Scales are uneven if this share of the slices has one below this share of the typical. */
static const double FAINT = 0.1;

typedef struct {
    cpr_moments moments;
    cpr_survey survey;
    bool surveys;
    bool is_last; /* it leaves the sums of squares that the scales and totals need */
    cpr_pass pass;
} reading;

static bool is_done(const cpr_means *self)
{
    return !self->state.unknown && !self->state.lacks_scales;
}

/* Plans the next pass. It seeks the lowest unknown modes, up to one whose offsets are given. */
static void plan_reading(reading *next, const cpr_means *self)
{
    const cpr_source *source = self->tensor->source;
    const cpr_preprocessing *preprocessing = self->preprocessing;
    bool has_missing = self->state.has_missing;

    unsigned known = 0, sought = 0;
    for (unsigned bit = 1; bit <= preprocessing->centred; bit <<= 1) {
        bool is_unknown = self->state.unknown & bit;
        if (!(preprocessing->centred & bit))
            continue;
        if (sought && (!is_unknown || has_missing))
            break;
        *(is_unknown ? &sought : &known) |= bit;
    }

    cpr_moments_init(&next->moments, preprocessing, &source->grid, known, sought, has_missing);
    next->is_last = (known | sought) == preprocessing->centred && !(sought & preprocessing->scaled);
    next->pass = (cpr_pass){.phase = sought ? "finding the means" : "finding the scales",
                            .precision = cpr_choose_precision(&source->layout, 0)};

    /* The survey counts what is missing, and refuses what no import has. */
    next->surveys =
        has_missing || (!self->tensor->store && cpr_dtype_kind(source->layout.dtype) == 'f');
    cpr_survey_init(&next->survey, source, &source->layout, &source->grid);
    if (has_missing)
        cpr_survey_allow_missing(&next->survey, &source->grid);

    if (next->surveys)
        cpr_pass_add(&next->pass, &next->survey.consumer);
    cpr_pass_add(&next->pass, &next->moments.consumer);
}

static void carve(reading *next, cpr_arena *arena)
{
    cpr_moments_carve(&next->moments, arena);
    cpr_carve_slice_counts(&next->survey, arena);
}

static void strike_off(cpr_means *self, const reading *done)
{
    self->state.unknown &= ~done->moments.sought;
    self->state.lacks_scales &= !done->is_last;
}

size_t cpr_means_bytes(const cpr_means *self)
{
    size_t most = 0;
    reading next;
    for (cpr_means ahead = *self; !is_done(&ahead); strike_off(&ahead, &next)) {
        plan_reading(&next, &ahead);
        most = cpr_max(most, CPR_BYTES_OF(arena, carve(&next, arena)) +
                                 cpr_pass_bytes(self->tensor->source, &next.pass));
    }
    return most;
}

static void find_scales_and_totals(cpr_means *self, const reading *last)
{
    const cpr_preprocessing *preprocessing = self->preprocessing;
    const cpr_broadcast *squares = &last->moments.squares;
    size_t slice_entries = cpr_layout_entries(&preprocessing->layout) / squares->count;
    const double *seen = self->state.lacks_scales
                             ? last->survey.slice_seen[__builtin_ctz(preprocessing->scaled)]
                             : NULL;

    double centred = 0, scaled = 0;
    for (size_t i = 0; i < squares->count; i++) {
        double sum = squares->values[i], count = seen ? seen[i] : (double)slice_entries;
        centred += sum;
        scaled += sum > 0 ? count : 0;
        if (self->state.lacks_scales)
            preprocessing->scales.values[i] = sum > 0 ? sqrt(sum) / sqrt(count) : 1;
    }

    size_t n_faint = 0;
    for (size_t i = 0; self->state.lacks_scales && i < squares->count; i++)
        n_faint += squares->values[i] > 0 &&
                   preprocessing->scales.values[i] < FAINT * sqrt(centred / scaled);
    self->state.is_uneven = (double)n_faint > FAINT * (double)squares->count;

    self->state.centred_norm = sqrt(centred);
    self->state.totals =
        (cpr_totals){preprocessing->scaled ? scaled : centred, last->survey.totals.n_missing};
}

static bool read_once(cpr_means *self)
{
    cpr_source *source = self->tensor->source;
    cpr_context *context = source->context;
    cpr_registrar *bulk = cpr_checkpoint_register_bulk;
    reading next;
    plan_reading(&next, self);

    cpr_arena arena = {0};
    size_t mark = cpr_checkpoint_mark(context);
    bool ok = CPR_ALLOCATE(context, &arena, carve(&next, &arena)) &&
              cpr_moments_register(&next.moments, context, bulk) &&
              cpr_survey_register(&next.survey, &next.pass, bulk) &&
              cpr_register_position(bulk, context, &next.pass) &&
              cpr_moments_agree_on_shifts(&next.moments, source) &&
              cpr_sweep_once(source, &next.pass) &&
              (!next.surveys || cpr_survey_conclude(&next.survey));
    cpr_checkpoint_release(context, mark);

    if (ok) {
        cpr_moments_conclude(&next.moments);
        self->state.hole_norm += sqrt(next.moments.hole_squared_sum);
        if (next.is_last)
            find_scales_and_totals(self, &next);
        if (next.is_last && self->speaks && !self->tensor->store)
            cpr_warn_of_unseen_slices(&next.survey);
        strike_off(self, &next);
    }

    cpr_free(arena.base);
    return ok;
}

static void clear_unknown(const cpr_means *self)
{
    for (int mode = 0; mode < self->preprocessing->layout.order; mode++) {
        const cpr_broadcast *offsets = &self->preprocessing->offsets[mode];
        for (size_t i = 0; self->state.unknown >> mode & 1 && i < offsets->count; i++)
            offsets->values[i] = NAN;
    }
}

static bool register_state(cpr_means *self)
{
    const cpr_preprocessing *preprocessing = self->preprocessing;
    cpr_context *context = self->tensor->source->context;
    uint64_t unknown = self->state.unknown, lacks_scales = self->state.lacks_scales;

    bool ok = cpr_checkpoint_register(context, "means", &self->state, sizeof self->state) &&
              cpr_checkpoint_register(context, "scales", preprocessing->scales.values,
                                      lacks_scales * preprocessing->scales.count * sizeof(double));
    for (int mode = 0; ok && mode < preprocessing->layout.order; mode++)
        ok = !(unknown >> mode & 1) ||
             cpr_checkpoint_register(context, cpr_section_name("offsets", mode).text,
                                     preprocessing->offsets[mode].values,
                                     preprocessing->offsets[mode].count * sizeof(double));

    return ok && ((!(self->state.unknown & ~unknown) && self->state.lacks_scales <= lacks_scales &&
                   self->state.totals.n_missing < cpr_layout_entries(&preprocessing->layout)) ||
                  cpr_fail_checkpoint(context, "means"));
}

static void announce_further_passes(const cpr_means *self)
{
    cpr_context *context = self->tensor->source->context;
    unsigned centred = self->preprocessing->centred, scaled = self->preprocessing->scaled;
    int n_centred = __builtin_popcount(centred);
    bool is_one_by_one = self->state.has_missing && n_centred > 1;

    if (is_one_by_one)
        cpr_note(context,
                 "with missing entries, each centred mode's means depend on those before, so "
                 "--center took %d passes instead of one",
                 n_centred);
    if (scaled & centred && (!is_one_by_one || centred < 2 * scaled))
        cpr_note(context,
                 "mode %d is both centred and scaled, so its scales took a pass of their own, and "
                 "the means across it are no longer zero; it is usual to scale another mode",
                 __builtin_ctz(scaled));
}

bool cpr_means_find(cpr_means *self)
{
    cpr_context *context = self->tensor->source->context;
    if (is_done(self))
        return true;

    clear_unknown(self);
    if (!register_state(self))
        return false;

    while (!is_done(self)) {
        if (read_once(self))
            continue;
        if (!context->met_missing || self->state.has_missing)
            return false;

        /* A plain source does not tell of missing entries beforehand. Start again, with counts. */
        cpr_forget_failure(context);
        self->state.has_missing = true;
        clear_unknown(self);
        if (!cpr_memory_require(context, cpr_means_bytes(self), "centring and scaling"))
            return false;
    }

    if (self->speaks)
        announce_further_passes(self);
    return true;
}
