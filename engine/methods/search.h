/* The default method's first step: finding a good start in the summary, without any I/O. */
#pragma once

#include "engine/methods/refine.h"

size_t cpr_search_bytes(cpr_run *run);
/* Starts the trial from the summary's leading singular vectors, unless `is_started`. */
bool cpr_search(cpr_sampled *sampled, const cpr_summary *summary, cpr_trial *trial,
                bool is_started);
