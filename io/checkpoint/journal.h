/* Checkpoints, for any job that writes one output.
 *
 * Each step of a job *registers* the memory that says how far it has come, under a name, for as
 * long as the step lasts. A checkpoint is all that is registered, and is taken in
 * cpr_report_step(). On resuming, the job runs the same code, and registering a name restores it.
 *
 * Invariants:
 * - At every cpr_report_step(), what is registered is enough to go on with the same bits. A pass is
 *   halted first. A name that is not restored leaves its step to start from its beginning.
 * - Restoring ends at the first report or release, so a step registers all its names before either.
 * - The files that a checkpoint counts on are synced before it is, and only grow.
 * - A checkpoint replaces the last one by renaming, and that one stays as a fallback.
 *
 * Of several processes the leader alone writes, and all restore from its checkpoint.
 *
 * Without a journal in the context, registering does nothing. */
#pragma once

#include "io/container/container.h"

extern const cpr_container_kind cpr_checkpoint_kind;

/* What a job is, as lines of "name=value". A checkpoint serves only the same job. */
typedef struct cpr_job_spec {
    char text[2048];
} cpr_job_spec;

CPR_PRINTF(3) void cpr_job_spec_add(cpr_job_spec *spec, const char *name, const char *value, ...);
uint64_t cpr_job_spec_hash(const cpr_job_spec *spec);

typedef struct cpr_journal cpr_journal;

/* Claims the output, and deals with any checkpoint beside it as the context's `resume` and `force`
 * say. With NULL `spec` the job takes no checkpoints. With `may_exist`, an output that is already
 * there does not stop it. */
cpr_journal *cpr_journal_open(cpr_context *context, const char *path, const cpr_job_spec *spec,
                              bool may_exist);
/* Only the leader may write to it. */
cpr_output *cpr_journal_output(const cpr_journal *journal);
/* Removes the checkpoints and work files, unless the job failed in a way that it can go on from. */
void cpr_journal_close(cpr_journal *journal, bool succeeded);

bool cpr_checkpoint_register(cpr_context *context, const char *name, void *state, size_t bytes);
/* For what one pass can get again. An interruption leaves all of it out if it is too large to
 * write at once. */
bool cpr_checkpoint_register_bulk(cpr_context *context, const char *name, void *state,
                                  size_t bytes);
typedef bool cpr_registrar(cpr_context *context, const char *name, void *state, size_t bytes);

/* Releasing to a mark forgets all that was registered after it. */
size_t cpr_checkpoint_mark(const cpr_context *context);
void cpr_checkpoint_release(cpr_context *context, size_t mark);

/* Of all that is registered. */
uint64_t cpr_state_fingerprint(const cpr_context *context);

bool cpr_is_restoring(const cpr_context *context, const char *name);
/* For a section whose layout has changed: the checkpoint's format version (0 if none is being
 * restored), reading the old layout, and registering the new one without restoring it. */
uint64_t cpr_restoring_version(const cpr_context *context);
bool cpr_restore(cpr_context *context, const char *name, void *state, size_t bytes);
bool cpr_checkpoint_register_migrated(cpr_context *context, const char *name, void *state,
                                      size_t bytes);
/* Names that are registered from now on start afresh. */
void cpr_stop_restoring(cpr_context *context);
/* For a restored value that is out of range. Returns false. */
bool cpr_fail_checkpoint(cpr_context *context, const char *name);

/* A working copy that outlives an interruption, beside the output. Without a journal it is a
 * scratch file near `near_path`. */
enum { CPR_WORK_FILE_LIMIT = 17 };
cpr_output *cpr_work_file_open(cpr_context *context, int number, const char *near_path);
/* `is_spent` says that the job has no more use for it. */
void cpr_work_file_close(cpr_output *file, bool is_spent);
