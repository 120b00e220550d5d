/* What this process may use, container limits included. */
#pragma once

#include <stddef.h>

size_t cpr_available_memory(void);
int cpr_available_cores(void);
