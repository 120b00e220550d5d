/* A model from Tensor Toolbox's text ktensor, which may be compressed. */
#pragma once

#include "engine/model/model.h"

/* Records no failure. */
bool cpr_is_ktensor(const char *path);
cpr_model *cpr_ktensor_load(cpr_session *session, const char *path);
