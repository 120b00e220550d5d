/* Decides where a fit's excerpts come from, and whether they can be afforded. */
#include "engine/api/excerpts.h"

#include "engine/report/excerpts.h"
#include "io/sys/peers.h"

/* Of a tensor that is not in memory, at most one entry in this many is read again. */
enum { READ_SHARE = 100 };

/* The other methods hold a tensor whenever there happens to be room, which near the limit depends
 * on the number of threads. A model must not. */
static bool is_held(const cpr_run *run)
{
    return run->data.sweep && !run->tensor->mixing.kind &&
           (run->options.method == CPR_METHOD_AUTO ||
            cpr_cache_bytes(run->data.source) <= run->context->budget_bytes / 4);
}

/* An array is, but a view of one must compute its boxes, which for a large one takes a while. */
static bool is_free_to_read(const cpr_source *source)
{
    return source->backend == CPR_BACKEND_MEMORY &&
           (source->ops == cpr_array_outline(source->context, &source->layout, NULL).ops ||
            cpr_layout_entries(&source->layout) <= CPR_MIB);
}

/* Its source is NULL if there is none to be had. */
static cpr_excerpt_request find_data(const cpr_fitting *self)
{
    const cpr_run *run = &self->run;
    cpr_source *given = self->given->source;
    cpr_excerpt_request request = {.point_limit = CPR_KEPT_POINTS,
                                   .has_missing = run->data.totals.n_missing > 0};

    if (is_held(run)) {
        request.source = run->data.source;
        request.holder = run->data.sweep;
        request.is_preprocessed = request.source != given;
    } else if (!self->given->mixing.kind && !given->is_sequential) {
        request.source = given;
        if (!is_free_to_read(given))
            request.entry_limit = cpr_ceil_div(run->data.entries, READ_SHARE);
    }
    return request;
}

static bool add_to_model(cpr_model *model, cpr_choices choices, cpr_excerpt_request request)
{
    cpr_arrangement arrangement = cpr_arrange(model, model->names, choices);
    request.model = model;
    request.arrangement = &arrangement;

    size_t bytes = cpr_excerpts_read_bytes(&request) + CPR_EXCERPT_ANNEX_BYTES;
    if (!cpr_model_residuals(model, arrangement.sample_mode) ||
        bytes + 2 * CPR_MODEL_WRITE_BYTES > cpr_memory_for_plans(request.source->context))
        return true;

    cpr_excerpts excerpts = {0};
    bool ok = cpr_excerpts_read(&excerpts, &request) && cpr_excerpts_keep(&excerpts, model);
    cpr_arena_close(&excerpts.arena);
    return ok;
}

bool cpr_results_add_excerpts(cpr_fitting *self)
{
    if (self->options.no_excerpts)
        return true;

    cpr_ranks *ranks = self->ranks;
    cpr_excerpt_request request = find_data(self);
    /* The leader writes the models, and needs the others only for the boxes that they hold. */
    if (!request.holder && !cpr_leads(self->run.context))
        return true;

    cpr_choices choices = CPR_NO_CHOICES;
    if (self->options.split_half)
        choices.split_mode = __builtin_ctz(self->options.split_half);

    /* What must be read again is read for the suggested rank alone. */
    bool ok = true;
    for (size_t i = 0; ok && request.source && i < ranks->count; i++)
        if (!request.entry_limit || i == ranks->suggested)
            ok = add_to_model(ranks->models[i], choices, request);
    return ok;
}
