/* Copies in memory of the folder that jobs write to. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define OUTPUTS "out/"

/* Aborts if the rig itself fails. */
#define REQUIRE(condition) ((condition) ? (void)0 : rig_abort(#condition))
_Noreturn void rig_abort(const char *condition);

enum { FOLDER_LIMIT = 16, NAME_BYTES = 64 };

typedef struct contents {
    unsigned char *data;
    size_t bytes;
} contents;

typedef struct folder {
    size_t n_files;
    char names[FOLDER_LIMIT][NAME_BYTES]; /* with OUTPUTS in front */
    contents files[FOLDER_LIMIT];
} folder;

contents contents_read(int fd);
contents contents_copy(contents from);
/* Either may be NULL, for a file that is not there. */
bool contents_equal(const contents *a, const contents *b);
void contents_write(contents from, const char *path);

/* The names alone, with empty contents. */
folder folder_list(void);
folder folder_read(void);
/* Makes the real folder hold this and nothing else. */
void folder_write(const folder *from);
/* Takes the contents. */
void folder_add(folder *to, const char *name, contents file);
const contents *folder_find(const folder *in, const char *name);
uint64_t folder_hash(const folder *of);
void folder_free(folder *copy);
