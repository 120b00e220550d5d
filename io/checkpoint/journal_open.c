#include "io/checkpoint/journal_state.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

#include "io/sys/memory.h"
#include "io/sys/peers.h"
#include "kernels/kernels.h"

void cpr_job_spec_add(cpr_job_spec *spec, const char *name, const char *value, ...)
{
    char text[sizeof(cpr_text)];
    va_list arguments;
    va_start(arguments, value);
    (void)vsnprintf(text, sizeof text, value, arguments);
    va_end(arguments);
    size_t length = strlen(spec->text);
    (void)snprintf(spec->text + length, sizeof spec->text - length, "%s=%s\n", name, text);
}

uint64_t cpr_job_spec_hash(const cpr_job_spec *spec)
{
    return XXH3_64bits(spec->text, strlen(spec->text));
}

cpr_output *cpr_journal_output(const cpr_journal *journal)
{
    return journal->files[CPR_WORK_FILE_LIMIT];
}

cpr_path cpr_journal_path(const cpr_journal *journal, const char *suffix)
{
    cpr_path path;
    (void)snprintf(path.text, sizeof path.text, "%s%s", cpr_journal_output(journal)->file.path,
                   suffix);
    return path;
}

cpr_path cpr_work_file_path(const cpr_journal *journal, int number)
{
    return cpr_journal_path(journal, number == CPR_WORK_FILE_LIMIT
                                         ? ".partial"
                                         : cpr_section_name(".partial", number).text);
}

/* The value of the fact whose "name=" starts `line`. A fact that is left out has its default. */
static cpr_text value_in(const cpr_job_spec *spec, const char *line)
{
    size_t name_length = strcspn(line, "=\n") + 1;
    cpr_text value = {""};
    for (const char *at = spec->text; *at; at += strcspn(at, "\n"), at += *at != '\0')
        if (line[name_length - 1] == '=' && strncmp(at, line, name_length) == 0) {
            cpr_text_append(&value, "%.*s", (int)strcspn(at + name_length, "\n"), at + name_length);
            return value;
        }
    return (cpr_text){"the default"};
}

static bool check_facts(const cpr_journal *journal, const cpr_job_spec *saved, const char *path)
{
    const cpr_job_spec *both[] = {&journal->spec, saved};
    for (int side = 0; side < 2; side++)
        for (const char *line = both[side]->text; *line;
             line += strcspn(line, "\n"), line += *line != '\0') {
            cpr_text theirs = value_in(saved, line), ours = value_in(&journal->spec, line);
            if (strcmp(theirs.text, ours.text) != 0)
                return cpr_fail(journal->context, CPR_BAD_INPUT,
                                "cannot resume from %s: its %.*s is %s, and this run's is %s; "
                                "repeat the command that "
                                "made it, or give --force without --resume to start afresh",
                                path, (int)strcspn(line, "=\n"), line, theirs.text, ours.text);
        }
    return true;
}

static bool check_files(cpr_journal *journal)
{
    for (int i = 0; i < CPR_JOURNAL_FILES; i++) {
        cpr_path path = cpr_work_file_path(journal, i);
        struct stat status = {0};
        if (journal->saved_bytes[i] > 0 && stat(path.text, &status) != 0 && errno != ENOENT)
            return cpr_fail_errno(journal->context, errno, "cannot read %s", path.text);
        if ((uint64_t)status.st_size < journal->saved_bytes[i])
            return cpr_fail(journal->context, CPR_DAMAGED,
                            "the checkpoint %s counts on %s, which is gone or cut short",
                            journal->restoring.file->path, path.text);
    }
    return true;
}

/* Checks all of it first, since nothing can be taken back once restored. */
static bool load(cpr_journal *journal, const char *path)
{
    cpr_context *context = journal->context;
    cpr_container *checkpoint = &journal->restoring;
    cpr_file *file = cpr_file_open(context, path);
    /* It is ours to replace, unlike other files that we read. */
    context->n_inputs -= file != NULL;
    if (!file || !cpr_container_open(checkpoint, file, &cpr_checkpoint_kind))
        return false;
    for (size_t s = 0; s < checkpoint->header.n_sections; s++) {
        const cpr_section *section = &checkpoint->sections[s];
        if (!cpr_container_read(checkpoint, section->name, NULL,
                                cpr_section_raw_bytes(checkpoint, section)))
            return false;
    }
    cpr_job_spec saved = {""};
    size_t length = cpr_section_raw_bytes(checkpoint, cpr_container_find(checkpoint, "job"));
    return cpr_container_read(checkpoint, "job", saved.text,
                              cpr_clamp(length, 1, sizeof saved.text - 1)) &&
           check_facts(journal, &saved, path) &&
           cpr_container_read(checkpoint, "files", journal->saved_bytes,
                              sizeof journal->saved_bytes) &&
           check_files(journal);
}

static bool remove_file(cpr_context *context, const char *path)
{
    return unlink(path) == 0 || errno == ENOENT ||
           cpr_fail_errno(context, errno, "cannot remove %s", path);
}

/* Leaves `restoring` open if there is a checkpoint to go on from. */
static bool find_checkpoint(cpr_journal *journal)
{
    cpr_context *context = journal->context;
    const cpr_path paths[] = {cpr_journal_path(journal, CPR_CHECKPOINT),
                              cpr_journal_path(journal, CPR_OLD_CHECKPOINT)};
    struct stat found[2];
    if (!cpr_look_up_name(context, paths[0].text, &found[0]) ||
        !cpr_look_up_name(context, paths[1].text, &found[1]))
        return false;
    bool removed = false;
    for (int i = 0; i < 2 && !journal->has_checkpoint; i++) {
        if (found[i].st_mode == 0)
            continue;
        if (!cpr_check_not_input(context, paths[i].text))
            return false;
        if (!context->resume && !context->force)
            return cpr_fail(context, CPR_IN_THE_WAY,
                            "%s is the checkpoint of an unfinished run: give --resume to go "
                            "on from it, or --force to start afresh",
                            paths[i].text);
        if (context->resume && (journal->has_checkpoint = load(journal, paths[i].text)))
            break;
        if (context->resume && context->failure != CPR_DAMAGED)
            return false;
        if (context->resume)
            cpr_warn(context, "%s: %s",
                     i == 0 && found[1].st_mode != 0 ? "trying the checkpoint before"
                                                     : "starting afresh",
                     context->message);
        cpr_forget_failure(context);
        cpr_stop_restoring(context);
        memset(journal->saved_bytes, 0, sizeof journal->saved_bytes);
        if (!(removed = remove_file(context, paths[i].text)))
            return false;
    }
    /* A checkpoint that came back after a power cut would describe files that we then rewrote. */
    return !removed || cpr_output_sync_folder(cpr_journal_output(journal));
}

static bool begin(cpr_journal *journal, bool may_exist)
{
    cpr_context *context = journal->context;
    cpr_output *output = cpr_journal_output(journal);
    for (int number = 0; number < CPR_WORK_FILE_LIMIT; number++)
        if (!cpr_check_not_input(context, cpr_work_file_path(journal, number).text))
            return false;
    if (!find_checkpoint(journal) || (!may_exist && !cpr_output_check_vacant(output)))
        return false;
    journal->owns_leftovers = true;
    journal->last_time = cpr_now();
    if (journal->has_checkpoint)
        cpr_note(context, "resuming from %s", journal->restoring.file->path);
    return cpr_output_cut(output, journal->saved_bytes[CPR_WORK_FILE_LIMIT]);
}

/* The other processes open the checkpoint that the leader has settled on. */
static bool share_checkpoint(cpr_journal *journal)
{
    cpr_context *context = journal->context;
    /* Other kernels round otherwise, which would show only after a pass. */
    cpr_job_spec spec = journal->spec;
    cpr_job_spec_add(&spec, "build", "%s %s", CPRAND_VERSION, cpr_kernels_get()->name);
    if (!cpr_meet(context, "starting the job", cpr_job_spec_hash(&spec)))
        return false;

    cpr_path newer = cpr_journal_path(journal, CPR_CHECKPOINT);
    struct {
        bool exists, is_old;
    } chosen = {journal->has_checkpoint,
                journal->has_checkpoint && strcmp(journal->restoring.file->path, newer.text) != 0};
    cpr_broadcast_from(context, 0, &chosen, sizeof chosen);
    if (chosen.exists && !cpr_leads(context))
        journal->has_checkpoint =
            load(journal,
                 chosen.is_old ? cpr_journal_path(journal, CPR_OLD_CHECKPOINT).text : newer.text);
    return cpr_meet(context, "opening the checkpoint",
                    journal->restoring.header.directory_checksum * chosen.exists);
}

cpr_journal *cpr_journal_open(cpr_context *context, const char *path, const cpr_job_spec *spec,
                              bool may_exist)
{
    cpr_journal *journal = cpr_alloc(context, 1, sizeof *journal);
    if (!journal)
        return NULL;
    journal->context = context;
    if (spec)
        journal->spec = *spec;
    else
        cpr_job_spec_add(&journal->spec, "input", "a pipe or an array in memory");
    context->journal = journal;
    journal->files[CPR_WORK_FILE_LIMIT] =
        cpr_leads(context) ? cpr_output_claim(context, path) : cpr_output_name(context, path);
    if (!cpr_journal_output(journal) || (cpr_leads(context) && !begin(journal, may_exist)) ||
        !share_checkpoint(journal)) {
        cpr_journal_close(journal, false);
        return NULL;
    }
    if (spec && (context->takes_checkpoints || journal->has_checkpoint))
        context->on_safe_point = cpr_journal_visit;
    else if (!journal->has_checkpoint && !cpr_has_peers(context)) /* who compare their state */
        context->journal = NULL;
    return journal;
}

static void remove_leftovers(cpr_journal *journal)
{
    static const char *const suffixes[] = {CPR_OLD_CHECKPOINT, CPR_CHECKPOINT,
                                           CPR_CHECKPOINT ".partial"};
    for (size_t i = 0; i < sizeof suffixes / sizeof *suffixes; i++)
        unlink(cpr_journal_path(journal, suffixes[i]).text);
    for (int number = 0; number < CPR_WORK_FILE_LIMIT; number++)
        unlink(cpr_work_file_path(journal, number).text);
    /* A checkpoint that came back after a power cut would stop the next run, or pass for a
     * description of that run's files. The job's own outcome stands either way. */
    if (journal->has_checkpoint)
        (void)cpr_output_sync_folder(cpr_journal_output(journal));
}

void cpr_journal_close(cpr_journal *journal, bool succeeded)
{
    if (!journal)
        return;
    cpr_context *context = journal->context;
    cpr_output *output = cpr_journal_output(journal);
    /* A job that has found a bad value would only find it again. */
    bool is_hopeless = context->failure == CPR_BAD_INPUT && journal->has_worked;
    bool stays = !succeeded && journal->has_checkpoint && !is_hopeless;
    if (journal->owns_leftovers && !stays)
        remove_leftovers(journal);
    if (output)
        output->stays = journal->owns_leftovers
                            ? stays && journal->saved_bytes[CPR_WORK_FILE_LIMIT] > 0
                            : output->length > 0;
    context->can_resume = journal->owns_leftovers && stays;
    cpr_stop_restoring(context);
    context->journal = NULL;
    context->on_safe_point = NULL;
    cpr_output_close(output);
    cpr_free(journal->kept);
    cpr_free(journal);
}
