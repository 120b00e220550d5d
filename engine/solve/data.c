#include "engine/solve/data.h"

#include <math.h>
#include <string.h>

#include "io/sys/memory.h"

/* Beyond this, more samples would not fit in memory anyway. */
static const double SPARSENESS_LIMIT = 20;

cpr_data cpr_data_of(cpr_source *source, cpr_totals totals)
{
    const cpr_layout *layout = &source->layout;
    cpr_data data = {.context = source->context,
                     .source = source,
                     .order = layout->order,
                     .entries = cpr_layout_entries(layout),
                     .totals = totals,
                     .precision = cpr_choose_precision(layout, totals.squared_norm)};
    cpr_survey_init(&data.survey, source, layout, &source->grid);

    cpr_layout_by_mode(layout, layout->size, data.shape);
    for (int mode = 0; mode < data.order; mode++) {
        data.longest = cpr_max(data.longest, data.shape[mode]);
        data.n_slices += data.shape[mode];
    }
    return data;
}

bool cpr_data_add_survey(cpr_data *data, cpr_pass *pass, cpr_registrar *registrar)
{
    if (data->totals.squared_norm > 0)
        return true;

    memmove(pass->consumers + 1, pass->consumers, sizeof pass->consumers - sizeof(cpr_consumer *));
    pass->consumers[0] = &data->survey.consumer;
    return cpr_survey_register(&data->survey, pass, registrar);
}

bool cpr_data_adopt_survey(cpr_data *data, const cpr_survey *survey)
{
    if (!cpr_survey_conclude(survey))
        return false;

    data->totals = survey->totals;
    data->precision = cpr_choose_precision(&data->source->layout, data->totals.squared_norm);
    return true;
}

bool cpr_data_pass(cpr_data *data, cpr_pass *pass)
{
    bool surveys = pass->consumers[0] == &data->survey.consumer;
    return cpr_sweep_run(data->sweep, pass) &&
           (!surveys || cpr_data_adopt_survey(data, &data->survey));
}

size_t cpr_data_gather_bytes(cpr_data *data)
{
    cpr_consumer gather = {0};
    cpr_pass pass = {.consumers = {&data->survey.consumer, &gather}};
    return cpr_pass_bytes(data->source, &pass);
}

bool cpr_data_cache_if_room(cpr_data *data, size_t other_bytes)
{
    return data->source->backend == CPR_BACKEND_MEMORY ||
           cpr_cache_bytes(data->source) + other_bytes > cpr_memory_left(data->context) ||
           cpr_sweep_enable_cache(data->sweep);
}

double cpr_sparseness(const cpr_data *data)
{
    size_t observed = data->entries - data->totals.n_missing;
    return fmin((double)data->entries / (double)observed, SPARSENESS_LIMIT);
}

double cpr_fit_of(const cpr_data *data, double squared_residual)
{
    return 1 - sqrt(fmax(squared_residual, 0)) / sqrt(data->totals.squared_norm);
}
