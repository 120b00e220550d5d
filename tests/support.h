/* Shared by the C tests. */
#pragma once

#include <math.h>

#include "engine/session/session.h"

/* 0 takes the default for either. The caller closes it. */
cpr_session *test_session(size_t budget_bytes, int threads);
/* A path in a temporary folder of this process, which is removed at exit. The same name gives the
 * same path. */
const char *test_path(const char *name);

/* fmax() alone would drop a NaN. */
static inline double test_worse(double worst, double error)
{
    return isnan(error) ? INFINITY : fmax(worst, error);
}
