/* Mutation of stores and checkpoints that gets past their checksums. */
#pragma once

#include <stddef.h>
#include <stdint.h>

size_t LLVMFuzzerMutate(uint8_t *data, size_t size, size_t max_size);
size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t max_size, unsigned seed);

/* Changes a container in place, and makes its checksums right again. Returns its new size. */
size_t fuzz_mutate_container(uint8_t *data, size_t size, size_t max_size, unsigned seed);
