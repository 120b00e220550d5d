/* Finds the name that a mistyped word most likely meant. */
#pragma once

#include <stddef.h>

typedef struct spelling {
    const char *word;
    size_t length;
    const char *best; /* NULL until a candidate comes near enough */
    size_t best_distance;
} spelling;

spelling spelling_start(const char *word, size_t length);
void spelling_consider(spelling *self, const char *candidate);
