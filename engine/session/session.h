/* The bridge between the public API and the context that the rest of the library uses. */
#pragma once

#include "engine/cprand.h"
#include "io/sys/context.h"

struct cpr_session {
    cpr_context context; /* first, so that a context leads back to its session */
    cpr_settings settings;
    double start_time, seconds;
    size_t tensor_bytes; /* what one pass of the last call was */
};

/* Every public call that can fail is wrapped in these two. */
cpr_context *cpr_call_begin(cpr_session *session);
cpr_status cpr_call_end(cpr_session *session, bool ok);

/* Copies a caller's struct into ours; fields that it lacks stay zero. NULL gives all defaults. */
bool cpr_struct_read(cpr_context *context, void *ours, size_t our_bytes, const void *theirs);
/* Copies ours into as much of the caller's as it has, if it is not NULL. */
void cpr_struct_write(void *theirs, const void *ours, size_t our_bytes);
