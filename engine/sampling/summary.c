#include "engine/sampling/summary.h"

#include "engine/sampling/correction.h"
#include "io/sys/peers.h"
#include "kernels/random.h"

/* More fibers than this serve only ranks that a pass serves better. */
static const size_t BANK_FIBER_LIMIT = 8192;
/* However large the tensor, the bank and the sketch must stay quick to load and to hold. */
static const size_t BANK_BYTES_LIMIT = 128 * CPR_MIB;
static const size_t SKETCH_ENTRIES_LIMIT = (size_t)1 << 25;
/* A longer mode gets no squared norms of slices, since they would crowd out the samples. */
static const size_t SLICE_COUNT_LIMIT = (size_t)1 << 22;

size_t cpr_summary_allowance(const cpr_layout *layout)
{
    /* A large tensor gives 2.7%. A smaller one needs as many samples, and gives up to 8%. */
    size_t bytes = cpr_layout_bytes(layout);
    return cpr_max(cpr_clamp(7 * CPR_MIB, bytes / 37, bytes / 13),
                   cpr_min(4 * bytes, 256 * CPR_KIB));
}

/* Beyond 2048 fibers a mode, a larger sketch only slows the search. A higher order needs more,
 * since each k is then a high root of that. */
static size_t ample_sketch_entries(const cpr_layout *layout)
{
    size_t lengths = 0;
    for (int axis = 0; axis < layout->order; axis++)
        lengths += layout->size[axis];
    return cpr_min(lengths * (layout->order > 3 ? 4096 : 2048), SKETCH_ENTRIES_LIMIT);
}

cpr_summary_plan cpr_summary_choose(const cpr_layout *layout, uint64_t seed, size_t disk_bytes,
                                    size_t memory_bytes)
{
    cpr_summary_plan plan = {.seed = seed, .n_entries = CPR_FIT_ENTRIES};
    if (layout->dtype == CPR_C64)
        return plan;

    /* The sketch may take three quarters of each allowance. */
    plan.sketch_dtype = cpr_precision_dtype(cpr_dtype_precision(layout->dtype));
    size_t value_bytes = cpr_dtype_bytes((cpr_dtype)plan.sketch_dtype);
    size_t entries =
        cpr_min(disk_bytes / 4 * 3 / value_bytes, memory_bytes / 4 * 3 / CPR_SKETCHING_BYTES);
    cpr_sketch_choose(layout, cpr_min(entries, ample_sketch_entries(layout)), plan.buckets);
    entries = cpr_sketch_entries(layout, plan.buckets);

    /* The bank gets what the sketch leaves. */
    for (int mode = 0; mode < layout->order; mode++)
        plan.bank[mode] = cpr_min(BANK_FIBER_LIMIT, cpr_fiber_total(layout, mode));
    size_t bytes =
        cpr_min(disk_bytes - entries * value_bytes, memory_bytes - entries * CPR_SKETCHING_BYTES);
    cpr_share_fibers(layout, cpr_min(bytes, BANK_BYTES_LIMIT), 0, plan.bank);
    return plan;
}

static bool has_sketch(const cpr_summary *summary)
{
    return summary->plan.buckets[0] > 0;
}

static void carve(cpr_summary *summary, cpr_arena *arena)
{
    const cpr_layout *layout = &summary->layout;
    const cpr_grid *grid = &summary->gather.grid;
    size_t slice_limit =
        cpr_clamp(cpr_summary_allowance(layout) / 4 / sizeof(double), 1 << 16, SLICE_COUNT_LIMIT);

    cpr_fibers_carve(&summary->entries, arena, layout, grid, CPR_ENTRIES, summary->plan.n_entries);
    for (int mode = 0; mode < layout->order; mode++) {
        cpr_fibers *bank = &summary->bank[mode];
        cpr_fibers_carve(bank, arena, layout, grid, mode, summary->plan.bank[mode]);
        if (!summary->with_slices || bank->length > slice_limit)
            continue;

        summary->survey.slice_squared_norm[mode] = cpr_carve(arena, bank->length, sizeof(double));
        if (summary->survey.allows_missing)
            summary->survey.slice_seen[mode] = cpr_carve(arena, bank->length, sizeof(double));
    }

    if (has_sketch(summary))
        cpr_sketch_carve(&summary->sketch, arena,
                         summary->is_loaded ? (cpr_dtype)summary->plan.sketch_dtype : CPR_F64,
                         !summary->is_loaded);
    if (has_sketch(summary) && summary->preprocessing)
        summary->correction_work =
            cpr_carve(arena, cpr_sketch_correction_values(&summary->sketch, summary->preprocessing),
                      sizeof(double));
}

void cpr_summary_init(cpr_summary *summary, const cpr_source *source, const cpr_layout *layout,
                      const cpr_grid *grid, const cpr_summary_plan *plan, cpr_pass *pass)
{
    *summary = (cpr_summary){.plan = *plan, .layout = *layout, .pass = pass};
    cpr_survey_init(&summary->survey, source, layout, grid);
    cpr_gather_init(&summary->gather, layout, grid);

    cpr_pass_add(pass, &summary->survey.consumer);
    cpr_pass_add(pass, &summary->gather.consumer);
    pass->precision = cpr_choose_precision(layout, 0);

    if (!has_sketch(summary))
        return;
    cpr_sketch_init(&summary->sketch, layout, grid, plan->seed, plan->buckets);
    cpr_pass_add(pass, &summary->sketch.consumer);
}

size_t cpr_summary_bytes(const cpr_summary *summary)
{
    cpr_summary copy = *summary;
    return CPR_BYTES_OF(arena, carve(&copy, arena));
}

static bool read_fibers(const cpr_store *store, const char *name, cpr_dtype dtype,
                        cpr_fibers *fibers)
{
    size_t bytes = fibers->count * fibers->length * cpr_dtype_bytes(dtype);
    store->source.context->bytes_decoded += cpr_leads(store->source.context) ? bytes : 0;
    store->source.context->backend_used = CPR_BACKEND_PREAD;
    return cpr_container_read_shared(&store->container, name, fibers->values, bytes);
}

bool cpr_summary_entries(cpr_fibers *entries, uint64_t seed, const cpr_store *store)
{
    cpr_fibers_draw(entries, 0, entries->count, cpr_key(seed, CPR_DRAW_ENTRIES, 0, 0));
    return !store || read_fibers(store, "entries", store->source.layout.dtype, entries);
}

/* Allocates everything, and places the fibers of the sketch and the bank. */
static bool allocate(cpr_summary *summary, cpr_context *context)
{
    if (!CPR_ALLOCATE(context, &summary->arena, carve(summary, &summary->arena)))
        return false;

    if (has_sketch(summary))
        cpr_sketch_open(&summary->sketch);
    for (int mode = 0; mode < summary->layout.order; mode++) {
        cpr_fibers *bank = &summary->bank[mode];
        /* A bank as large as the mode has fibers holds each of them once. */
        if (bank->count == cpr_fiber_total(&summary->layout, mode))
            cpr_fibers_enumerate(bank);
        else
            cpr_fibers_draw(bank, 0, bank->count,
                            cpr_key(summary->plan.seed, CPR_DRAW_BANK, 0, mode));
    }
    return true;
}

bool cpr_summary_open(cpr_summary *summary, cpr_context *context, cpr_registrar *registrar)
{
    if (!allocate(summary, context))
        return false;

    cpr_summary_entries(&summary->entries, summary->plan.seed, NULL);
    cpr_gather_add(&summary->gather, &summary->entries);

    bool ok = registrar(context, "summary.finished", &summary->is_finished,
                        sizeof summary->is_finished) &&
              cpr_survey_register(&summary->survey, summary->pass, registrar) &&
              cpr_fibers_register(&summary->entries, context, registrar, "entries");
    for (int mode = 0; ok && mode < summary->layout.order; mode++) {
        cpr_gather_add(&summary->gather, &summary->bank[mode]);
        ok = cpr_fibers_register(&summary->bank[mode], context, registrar, "bank") &&
             cpr_fibers_register(&summary->sketch.fibers[mode], context, registrar, "sketch");
    }
    return ok;
}

bool cpr_summary_finish(cpr_summary *summary)
{
    if (!cpr_survey_conclude(&summary->survey))
        return false;

    if (!cpr_suits_single(summary->survey.totals.squared_norm /
                          (double)cpr_layout_entries(&summary->layout)))
        summary->plan.sketch_dtype = CPR_F64;

    /* A checkpoint may hold a finished sketch, which must not be transformed again. */
    if (has_sketch(summary) && !summary->is_finished)
        cpr_sketch_finish(&summary->sketch, (cpr_dtype)summary->plan.sketch_dtype);
    for (int mode = 0; mode < summary->layout.order; mode++)
        summary->sketch.fibers[mode].dtype = (cpr_dtype)summary->plan.sketch_dtype;

    summary->is_finished = true;
    return true;
}

static void correct(cpr_summary *summary)
{
    cpr_correct_fibers(&summary->entries, summary->preprocessing);
    for (int mode = 0; mode < summary->layout.order; mode++)
        cpr_correct_fibers(&summary->bank[mode], summary->preprocessing);

    if (has_sketch(summary))
        cpr_correct_sketch(&summary->sketch, summary->preprocessing, summary->correction_work);
}

bool cpr_summary_load(cpr_summary *summary, const cpr_store *store)
{
    bool ok = allocate(summary, store->source.context) &&
              cpr_summary_entries(&summary->entries, summary->plan.seed, store);

    for (int mode = 0; ok && mode < summary->layout.order; mode++) {
        cpr_fibers *sketch = &summary->sketch.fibers[mode];
        ok = read_fibers(store, cpr_section_name("bank", mode).text, store->source.layout.dtype,
                         &summary->bank[mode]) &&
             read_fibers(store, cpr_section_name("sketch", mode).text, sketch->dtype, sketch);
    }

    if (ok && summary->preprocessing)
        correct(summary);
    return ok;
}

void cpr_summary_close(cpr_summary *summary)
{
    cpr_arena_close(&summary->arena);
}

static bool save_fibers(cpr_container_writer *writer, const char *name, const cpr_fibers *fibers,
                        cpr_packing packing)
{
    return cpr_container_put(writer, name, fibers->values, fibers->count * fibers->length,
                             cpr_dtype_bytes(fibers->dtype), packing);
}

static bool save_slices(cpr_container_writer *writer, const char *stem, const cpr_fibers *bank,
                        const double *values, cpr_packing packing)
{
    return !values || cpr_container_put(writer, cpr_section_name(stem, bank->mode).text, values,
                                        bank->length, sizeof *values, packing);
}

bool cpr_summary_save(const cpr_summary *summary, cpr_container_writer *writer, cpr_packing packing)
{
    const cpr_survey *survey = &summary->survey;
    bool ok = cpr_container_put(writer, "totals", &survey->totals, sizeof survey->totals, 1,
                                CPR_PACK_NONE) &&
              cpr_container_put(writer, "samples", &summary->plan, sizeof summary->plan, 1,
                                CPR_PACK_NONE) &&
              save_fibers(writer, "entries", &summary->entries, packing);

    for (int mode = 0; ok && mode < summary->layout.order; mode++) {
        const cpr_fibers *bank = &summary->bank[mode];
        ok = save_fibers(writer, cpr_section_name("bank", mode).text, bank, packing) &&
             (!has_sketch(summary) || save_fibers(writer, cpr_section_name("sketch", mode).text,
                                                  &summary->sketch.fibers[mode], CPR_PACK_NONE)) &&
             save_slices(writer, "energy", bank, survey->slice_squared_norm[mode], packing) &&
             save_slices(writer, "seen", bank,
                         survey->totals.n_missing ? survey->slice_seen[mode] : NULL, packing);
    }
    return ok;
}

bool cpr_summary_plan_is_sound(const cpr_summary_plan *plan, const cpr_layout *layout)
{
    bool sound = plan->n_entries > 0 && plan->n_entries <= CPR_FIBER_COUNT_LIMIT &&
                 (plan->sketch_dtype == CPR_F32 || plan->sketch_dtype == CPR_F64 ||
                  (!plan->sketch_dtype && !plan->buckets[0])) &&
                 (layout->dtype != CPR_C64 || !plan->buckets[0]);

    for (int mode = 0; mode < layout->order; mode++)
        sound &=
            plan->bank[mode] <= cpr_min(cpr_fiber_total(layout, mode), CPR_FIBER_COUNT_LIMIT) &&
            plan->buckets[mode] <= layout->size[cpr_layout_axis(layout, mode)] &&
            !plan->buckets[mode] == !plan->buckets[0] &&
            cpr_sketch_count(layout->order, plan->buckets, mode) <= CPR_FIBER_COUNT_LIMIT;
    return sound;
}

bool cpr_summary_read_plan(const cpr_store *store, cpr_summary_plan *plan, cpr_totals *totals)
{
    const cpr_container *container = &store->container;
    const cpr_layout *layout = &store->source.layout;
    if (!cpr_container_read(container, "totals", totals, sizeof *totals) ||
        !cpr_container_read(container, "samples", plan, sizeof *plan))
        return false;

    return (totals->squared_norm > 0 && isfinite(totals->squared_norm) &&
            totals->n_missing < cpr_layout_entries(layout) &&
            cpr_summary_plan_is_sound(plan, layout)) ||
           cpr_container_fail(container, "its summary is inconsistent");
}
