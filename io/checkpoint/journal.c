#include "io/checkpoint/journal_state.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>
#include <xxhash.h>

#include "io/sys/memory.h"
#include "io/sys/peers.h"

const cpr_container_kind cpr_checkpoint_kind = {"checkpoint", "\211CPRC\r\n\032", 2};

/* By default, work goes on for this long between checkpoints, and this many times their cost. */
static const double LEAST_SECONDS = 5, WORK_FOR_COST = 64;
/* A modest disk, for guessing the cost of state that has not been written yet. */
static const double BYTES_A_SECOND = 150e6;
/* What can be written within the two seconds that an interruption may take. */
static const size_t HURRIED_BYTES = 200 * CPR_MIB;

bool cpr_restore(cpr_context *context, const char *name, void *state, size_t bytes)
{
    if (bytes == 0 || !cpr_is_restoring(context, name))
        return true;
    const cpr_container *checkpoint = &context->journal->restoring;
    return cpr_section_raw_bytes(checkpoint, cpr_container_find(checkpoint, name)) == bytes
               ? cpr_container_read(checkpoint, name, state, bytes)
               : cpr_fail_checkpoint(context, name);
}

static bool keep(cpr_context *context, const char *name, void *state, size_t bytes, bool is_bulk)
{
    cpr_journal *journal = context->journal;
    if (!journal || bytes == 0)
        return true;
    if (journal->n_kept == journal->capacity) {
        cpr_kept *grown = cpr_grow(context, journal->kept, &journal->capacity, sizeof *grown);
        if (!grown)
            return false;
        journal->kept = grown;
    }
    cpr_kept *kept = &journal->kept[journal->n_kept++];
    *kept = (cpr_kept){.state = state, .bytes = bytes, .is_bulk = is_bulk};
    (void)snprintf(kept->name, sizeof kept->name, "%s", name);
    return true;
}

bool cpr_checkpoint_register(cpr_context *context, const char *name, void *state, size_t bytes)
{
    return keep(context, name, state, bytes, false) && cpr_restore(context, name, state, bytes);
}

bool cpr_checkpoint_register_migrated(cpr_context *context, const char *name, void *state,
                                      size_t bytes)
{
    return keep(context, name, state, bytes, false);
}

bool cpr_checkpoint_register_bulk(cpr_context *context, const char *name, void *state, size_t bytes)
{
    return keep(context, name, state, bytes, true) && cpr_restore(context, name, state, bytes);
}

size_t cpr_checkpoint_mark(const cpr_context *context)
{
    return context->journal ? context->journal->n_kept : 0;
}

void cpr_checkpoint_release(cpr_context *context, size_t mark)
{
    if (!context->journal)
        return;
    context->journal->n_kept = mark;
    cpr_stop_restoring(context);
}

uint64_t cpr_state_fingerprint(const cpr_context *context)
{
    const cpr_journal *journal = context->journal;
    uint64_t hash = 0;
    for (size_t i = 0; journal && i < journal->n_kept; i++)
        hash = XXH3_64bits_withSeed(journal->kept[i].state, journal->kept[i].bytes, hash);
    return hash;
}

bool cpr_is_restoring(const cpr_context *context, const char *name)
{
    const cpr_journal *journal = context->journal;
    return journal && journal->restoring.file && cpr_container_find(&journal->restoring, name);
}

uint64_t cpr_restoring_version(const cpr_context *context)
{
    const cpr_journal *journal = context->journal;
    return journal && journal->restoring.file ? journal->restoring.header.version : 0;
}

void cpr_stop_restoring(cpr_context *context)
{
    if (!context->journal)
        return;
    cpr_container *checkpoint = &context->journal->restoring;
    cpr_container_close(checkpoint);
    cpr_file_close(checkpoint->file);
    checkpoint->file = NULL;
}

bool cpr_fail_checkpoint(cpr_context *context, const char *name)
{
    return cpr_fail(context, CPR_DAMAGED,
                    "the checkpoint %s is damaged: its \"%s\" does not suit this run; give "
                    "--force without --resume to start afresh",
                    cpr_journal_path(context->journal, CPR_CHECKPOINT).text, name);
}

/* ---- Work files ---- */

cpr_output *cpr_work_file_open(cpr_context *context, int number, const char *near_path)
{
    cpr_journal *journal = context->journal;
    if (!journal)
        return cpr_scratch_open(context, near_path);
    journal->is_spent[number] = false;
    journal->files[number] =
        cpr_named_scratch_open(context, cpr_work_file_path(journal, number).text,
                               journal->restoring.file ? journal->saved_bytes[number] : 0);
    return journal->files[number];
}

void cpr_work_file_close(cpr_output *file, bool is_spent)
{
    cpr_journal *journal = file ? file->file.context->journal : NULL;
    for (int number = 0; journal && number < CPR_WORK_FILE_LIMIT; number++) {
        if (journal->files[number] != file)
            continue;
        journal->files[number] = NULL;
        /* If the last checkpoint counts on it, it goes once the next one is safe. */
        journal->is_spent[number] = is_spent;
        journal->is_urgent |= is_spent && journal->saved_bytes[number] > 0;
        if (journal->saved_bytes[number] == 0)
            unlink(file->file.path);
    }
    cpr_output_close(file);
}

/* ---- Saving ---- */

static size_t kept_bytes(const cpr_journal *journal)
{
    size_t bytes = 0;
    for (size_t i = 0; i < journal->n_kept; i++)
        bytes += journal->kept[i].bytes;
    return bytes;
}

static bool write_state(cpr_journal *journal, cpr_output *output, const uint64_t *lengths,
                        bool with_bulk)
{
    cpr_container_writer writer = {0};
    bool ok = cpr_container_create(&writer, output, &cpr_checkpoint_kind, 0, kept_bytes(journal)) &&
              cpr_container_put(&writer, "job", journal->spec.text, strlen(journal->spec.text), 1,
                                CPR_PACK_NONE) &&
              cpr_container_put(&writer, "files", lengths, CPR_JOURNAL_FILES, sizeof *lengths,
                                CPR_PACK_NONE);
    for (const cpr_kept *kept = journal->kept; ok && kept < journal->kept + journal->n_kept; kept++)
        if (with_bulk || !kept->is_bulk)
            ok = cpr_container_put(&writer, kept->name, kept->state, kept->bytes, 1, CPR_PACK_NONE);
    ok = ok && cpr_container_finish(&writer);
    cpr_container_writer_close(&writer);
    return ok;
}

static bool write_checkpoint(cpr_journal *journal, const uint64_t *lengths, bool with_bulk)
{
    cpr_path path = cpr_journal_path(journal, CPR_CHECKPOINT);
    cpr_output *output = cpr_output_claim(journal->context, path.text);
    if (output)
        output->may_replace = true;
    bool ok = output && cpr_output_cut(output, 0) &&
              write_state(journal, output, lengths, with_bulk) && cpr_output_sync(output) &&
              (rename(path.text, cpr_journal_path(journal, CPR_OLD_CHECKPOINT).text) == 0 ||
               errno == ENOENT ||
               cpr_fail_errno(journal->context, errno, "cannot rename %s", path.text)) &&
              cpr_output_commit(output);
    if (output && output->committed) {
        journal->has_checkpoint = true;
        memcpy(journal->saved_bytes, lengths, sizeof journal->saved_bytes);
    }
    cpr_output_close(output);
    return ok;
}

/* Losing a checkpoint is no reason to lose the run too, but a failed sync of its files is. */
static bool save(cpr_journal *journal, bool with_bulk)
{
    cpr_context *context = journal->context;
    uint64_t lengths[CPR_JOURNAL_FILES] = {0};
    for (int i = 0; i < CPR_JOURNAL_FILES; i++) {
        lengths[i] = journal->files[i] ? journal->files[i]->length : 0;
        if (lengths[i] > 0 && !cpr_output_sync(journal->files[i]))
            return false;
    }
    uint64_t written = context->bytes_written;
    if (write_checkpoint(journal, lengths, with_bulk)) {
        for (int number = 0; number < CPR_WORK_FILE_LIMIT; number++)
            if (journal->is_spent[number])
                unlink(cpr_work_file_path(journal, number).text);
    } else {
        if (!journal->has_warned)
            cpr_warn(context, "going on without a new checkpoint: %s", context->message);
        journal->has_warned = true;
        cpr_forget_failure(context);
    }
    context->bytes_written = written;
    return true;
}

static bool is_due(const cpr_journal *journal, double now)
{
    double chosen = journal->context->checkpoint_seconds, waited = now - journal->last_time;
    if (journal->is_urgent || chosen < 0)
        return true;
    if (chosen > 0)
        return waited >= chosen && waited >= journal->last_cost;
    return waited >= LEAST_SECONDS && waited >= WORK_FOR_COST * journal->last_cost &&
           waited >= WORK_FOR_COST * (double)kept_bytes(journal) / BYTES_A_SECOND;
}

bool cpr_journal_visit(cpr_context *context, bool is_stopping)
{
    cpr_journal *journal = context->journal;
    cpr_stop_restoring(context);
    journal->has_worked = true;
    if (!context->takes_checkpoints || !cpr_leads(context) ||
        (!is_stopping && !is_due(journal, cpr_now())))
        return true;
    struct cpr_sweep *sweep = context->running_sweep;
    if ((sweep && !context->pause_sweep(sweep)) || context->failure != CPR_NO_FAILURE)
        return false;
    double start = cpr_now();
    bool ok = save(journal, !is_stopping || kept_bytes(journal) <= HURRIED_BYTES);
    journal->last_time = cpr_now();
    journal->last_cost = journal->last_time - start;
    journal->is_urgent = false;
    return ok && (!sweep || is_stopping || context->resume_sweep(sweep));
}
