/* Starting models: random, from a file, or from the leading singular vectors of each mode. */
#pragma once

#include "engine/fit/run.h"

size_t cpr_start_bytes(cpr_run *run);
/* Starts every candidate as the options say, at random by default. */
bool cpr_start_all(cpr_run *run);
