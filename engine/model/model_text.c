#include "engine/model/model_text.h"

#include "io/formats/open.h"
#include "io/formats/text/toolbox.h"

static cpr_stream *open_text(cpr_context *context, const char *path)
{
    cpr_stream *stream = cpr_stream_open(cpr_file_open(context, path));
    if (stream && cpr_stream_peek(stream) && cpr_is_compressed(stream))
        stream = cpr_decompress(stream);
    if (stream && !context->failure && cpr_stream_peek(stream))
        return stream;

    cpr_stream_close(stream);
    return NULL;
}

bool cpr_is_ktensor(const char *path)
{
    /* A context of its own, so that a failed look leaves nothing in the session. */
    cpr_context context;
    cpr_context_init(&context, 16 * CPR_MIB, 1);
    cpr_stream *stream = open_text(&context, path);
    bool is_ktensor = stream && cpr_glance_at(stream).keyword == CPR_KEYWORD_KTENSOR;

    cpr_stream_close(stream);
    cpr_context_destroy(&context);
    return is_ktensor;
}

static cpr_model *read_model(cpr_session *session, cpr_scanner *scanner, const char *path)
{
    cpr_model_arrays arrays = {0};
    if (!cpr_ktensor_read_header(scanner, CPR_MAX_RANK, &arrays))
        return NULL;

    cpr_model *model = cpr_model_for_file(session, path, arrays.order, arrays.size, arrays.rank);
    if (!model)
        return NULL;

    arrays = cpr_model_arrays_of(model);
    if (cpr_ktensor_read_values(scanner, &arrays) && cpr_model_finish_reading(model, path))
        return model;
    cpr_model_close(model);
    return NULL;
}

cpr_model *cpr_ktensor_load(cpr_session *session, const char *path)
{
    cpr_scanner scanner = {0};
    cpr_stream *stream = open_text(&session->context, path);
    cpr_model *model = stream && cpr_scanner_open(&scanner, stream, 0)
                           ? read_model(session, &scanner, path)
                           : NULL;

    cpr_scanner_close(&scanner);
    cpr_stream_close(stream);
    return model;
}
