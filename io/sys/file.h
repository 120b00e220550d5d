/* Files to read, and outputs that appear whole or not at all. Short transfers and EINTR are dealt
 * with here. Positioned reads and writes are safe from several threads. */
#pragma once

#include <sys/stat.h>

#include "io/sys/context.h"

typedef struct cpr_file {
    cpr_context *context;
    char *path; /* as shown in messages */
    int fd;
    bool seekable;
    uint64_t bytes;    /* when opened; 0 for a pipe */
    int64_t mtime_ns;  /* when opened; 0 for a file of our own */
    bool is_read_once; /* so nothing is gained by bringing it into the page cache */
} cpr_file;

/* "-" is standard input, which never counts as seekable. */
cpr_file *cpr_file_open(cpr_context *context, const char *path);
void cpr_file_close(cpr_file *file);
/* Fails if the file ends before offset + bytes. */
bool cpr_file_read_at(cpr_file *file, void *buffer, size_t bytes, uint64_t offset);
/* Reads on from the last such read. *got is less than `bytes` only at the end. */
bool cpr_file_read_next(cpr_file *file, void *buffer, size_t bytes, size_t *got);
/* For a file without checksums: fails if it has been written to since it was opened. */
bool cpr_file_check_unchanged(cpr_file *file);
/* Records that the file ended at `offset`, before its time. Returns false. */
bool cpr_file_fail_short(cpr_file *file, uint64_t offset);
/* Such a file has no disk behind it, and needs no more room than it has already. */
bool cpr_file_lives_in_memory(const cpr_file *file);
/* Another descriptor, O_RDONLY or O_WRONLY, that goes around the page cache; -1 if refused. */
int cpr_file_open_direct(const cpr_file *file, int access);

/* Written as PATH.partial, which is locked, and renamed when committed. */
typedef struct cpr_output {
    cpr_file file; /* the partial file, which can be read back; `path` is the final name */
    char *partial_path;
    _Atomic uint64_t length, unsent_bytes;
    bool may_replace, committed;
    bool stays;                    /* for a later run, even if it is not committed */
    bool is_temporary;             /* so nothing is gained by sending it to the disk */
    struct cpr_write_queue *queue; /* holds the last bytes of `length`, if it is open */
} cpr_output;

/* Fails if `path` is an input, if another process is writing it, or if it exists and the context
 * does not force. */
cpr_output *cpr_output_open(cpr_context *context, const char *path);
/* The three steps of that, for a caller that may go on with an earlier run's partial file. */
cpr_output *cpr_output_claim(cpr_context *context, const char *path);
bool cpr_output_check_vacant(cpr_output *output);
bool cpr_output_cut(cpr_output *output, uint64_t length);
/* An output that another process writes. It has its path, and no file. */
cpr_output *cpr_output_name(cpr_context *context, const char *path);
bool cpr_check_not_input(cpr_context *context, const char *path);

/* Fails unless the disk has room for the file to reach `bytes`. */
bool cpr_output_check_room(cpr_output *output, uint64_t bytes);
/* Says that about `bytes` will be appended, by one thread at a time, and that `spare_bytes` of the
 * budget are planned for nothing else. A file larger than the budget then goes around the page
 * cache, in the background, so a failed write may be reported by a later call. That lasts until
 * the file is cut, reopened or written elsewhere than at its end. */
bool cpr_output_expect(cpr_output *output, uint64_t bytes, size_t spare_bytes);
/* The same whatever the file's size, through a ring of `ring_bytes`. */
bool cpr_output_open_queue(cpr_output *output, size_t ring_bytes);
bool cpr_output_write_at(cpr_output *output, const void *buffer, size_t bytes, uint64_t offset);
bool cpr_output_sync(cpr_output *output);
bool cpr_output_sync_folder(cpr_output *output);
/* Syncs, renames and syncs the folder. If only the last fails, the output is `committed`. */
bool cpr_output_commit(cpr_output *output);
/* Removes the partial file unless it was committed or stays. */
void cpr_output_close(cpr_output *output);

/* A nameless file that vanishes when closed, in the folder of `near_path`, or in the temporary
 * folder if that is NULL. It cannot be committed. */
cpr_output *cpr_scratch_open(cpr_context *context, const char *near_path);
/* Opens or makes a file that the caller removes, and cuts it to `length`. */
cpr_output *cpr_named_scratch_open(cpr_context *context, const char *path, uint64_t length);
/* A second handle, for reading all that has been written so far. */
cpr_file *cpr_output_reopen(cpr_output *output);

/* As stat() and lstat(), but with a mode of 0 if nothing is there. They fail if the system cannot
 * tell, since taking that for absence could cost a checkpoint or an input. */
bool cpr_look_up(cpr_context *context, const char *path, struct stat *status);
bool cpr_look_up_name(cpr_context *context, const char *path, struct stat *status);
bool cpr_is_regular_file(const char *path);
/* Ignores case. */
bool cpr_has_extension(const char *path, const char *extension);
