/* Standard normal deviates in bulk, by Marsaglia and Tsang's ziggurat. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* out[i] is a function of `key` and first + i alone. Safe from any thread. The values are not those
 * of cpr_random_normal(). */
void cpr_normal_fill(uint64_t key, uint64_t first, size_t count, double *out);
