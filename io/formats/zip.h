/* Zip archives, on libzip, with all I/O through our own files. Members are streamed in both
 * directions and may be of any size. An archive and its members serve one thread at a time. */
#pragma once

#include "io/sys/file.h"

typedef struct cpr_zip cpr_zip;

typedef struct cpr_zip_member {
    cpr_file *file;
    char *label;         /* for messages: "weights.npy in model.npz" */
    uint64_t left_bytes; /* not yet read, after decompression */
    struct zip_file *stream;
} cpr_zip_member;

bool cpr_zip_has_magic(const void *prefix, size_t bytes);
/* The file must outlive the archive, and the archive its members. */
cpr_zip *cpr_zip_open(cpr_file *file);
void cpr_zip_close(cpr_zip *archive);
size_t cpr_zip_count(const cpr_zip *archive);
const char *cpr_zip_name(const cpr_zip *archive, size_t index);
bool cpr_zip_has(const cpr_zip *archive, const char *name);

/* Several may be open at once. Refuses a member that claims more than its stored bytes can hold. */
cpr_zip_member *cpr_zip_member_open(cpr_zip *archive, const char *name);
/* Reads exactly the next `bytes`. The read that reaches the member's end checks its CRC. */
bool cpr_zip_member_read(cpr_zip_member *member, void *buffer, size_t bytes);
void cpr_zip_member_close(cpr_zip_member *member);

/* A member to write. `fill` is asked for consecutive pieces that add up to `bytes`. */
typedef struct cpr_zip_entry {
    const char *name;
    uint64_t bytes;
    void (*fill)(void *user, void *buffer, size_t bytes);
    void *user;
} cpr_zip_entry;

/* Writes a whole archive, uncompressed and with fixed dates, and leaves the commit to the
 * caller. */
bool cpr_zip_write(cpr_output *output, const cpr_zip_entry *entries, size_t count);
