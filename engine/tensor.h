/* The public tensor handle. */
#pragma once

#include "engine/sampling/summary.h"
#include "engine/session.h"

struct cpr_tensor {
    cpr_session *session;
    cpr_source *source;
    cpr_store *store;         /* the same, if it is one */
    cpr_summary_plan summary; /* of a store */
    cpr_totals totals;        /* likewise */
};

/* As cpr_call_begin() and cpr_call_end(), for a call whose passes are over this tensor. */
cpr_context *cpr_tensor_begin(cpr_tensor *tensor);
cpr_status cpr_tensor_end(cpr_tensor *tensor, bool ok);

/* Copies a pipe to disk, so that it has a known shape and can be read in any order. The arguments
 * are as for cpr_source's spool(). Other sources stay as they are. */
bool cpr_tensor_spool(cpr_tensor *tensor, const char *near_path, bool consume);

/* Fails unless the model has the tensor's shape. `role` names the model in the message. */
bool cpr_tensor_check_model(const cpr_tensor *tensor, const cpr_model *model, const char *role);
