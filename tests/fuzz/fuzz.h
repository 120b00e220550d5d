/* A fuzz target is one file in targets/, which defines the first two functions here. With
 * CPRAND_FUZZ it becomes a libFuzzer program, and otherwise a test that replays its seeds. */
#pragma once

#include "engine/cprand.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);
/* Makes valid inputs with the library, and passes each to fuzz_add_seed(). */
void fuzz_make_seeds(void);

void fuzz_add_seed(const uint8_t *data, size_t size);
void fuzz_add_seed_file(const char *path);

/* One thread, a small budget, and a callback that cancels work that an input has made long. */
cpr_settings fuzz_settings(void);
/* The rest abort if they fail. NULL takes the settings above. */
cpr_session *fuzz_session(const cpr_settings *settings);
/* For making seeds: nothing is cancelled. */
cpr_session *fuzz_patient_session(void);
cpr_tensor *fuzz_open(cpr_session *session, const char *path);
void fuzz_require(const cpr_session *session, cpr_status status);

/* Writes a small .npy with planted factors, and returns its path. */
const char *fuzz_planted(cpr_session *session, int order, const char *dtype);
/* Opens the input as a tensor and, if that works, does all that one does with a tensor. */
void fuzz_tensor(const uint8_t *data, size_t size);
