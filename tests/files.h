/* Whole files, for tests. Any failure aborts. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* NULL if there is no such file. One spare byte follows the data. The caller frees it. */
uint8_t *test_read_file(const char *path, size_t *size);
void test_write_file(const char *path, const void *data, size_t size);
