#include "tests/faults/folder.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

void rig_abort(const char *condition)
{
    perror(condition);
    abort();
}

static contents contents_new(size_t bytes)
{
    contents file = {malloc(bytes + 1), bytes};
    REQUIRE(file.data);
    return file;
}

contents contents_read(int fd)
{
    struct stat status;
    REQUIRE(fstat(fd, &status) == 0);
    contents file = contents_new((size_t)status.st_size);
    REQUIRE(pread(fd, file.data, file.bytes, 0) == status.st_size);
    return file;
}

contents contents_copy(contents from)
{
    contents file = contents_new(from.bytes);
    if (from.bytes)
        memcpy(file.data, from.data, from.bytes);
    return file;
}

bool contents_equal(const contents *a, const contents *b)
{
    return a && b ? a->bytes == b->bytes && memcmp(a->data, b->data, a->bytes) == 0 : a == b;
}

void contents_write(contents from, const char *path)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC, 0600);
    REQUIRE(fd >= 0 && write(fd, from.data, from.bytes) == (ssize_t)from.bytes);
    close(fd);
}

void folder_add(folder *to, const char *name, contents file)
{
    REQUIRE(to->n_files < FOLDER_LIMIT);
    (void)snprintf(to->names[to->n_files], NAME_BYTES, "%s", name);
    to->files[to->n_files++] = file;
}

folder folder_list(void)
{
    folder list = {0};
    DIR *listing = opendir(OUTPUTS);
    REQUIRE(listing);
    for (const struct dirent *entry; (entry = readdir(listing));) {
        char name[NAME_BYTES];
        (void)snprintf(name, sizeof name, OUTPUTS "%.50s", entry->d_name);
        if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0)
            folder_add(&list, name, (contents){0});
    }
    closedir(listing);
    return list;
}

folder folder_read(void)
{
    folder copy = folder_list();
    for (size_t i = 0; i < copy.n_files; i++) {
        int fd = open(copy.names[i], O_RDONLY);
        REQUIRE(fd >= 0);
        copy.files[i] = contents_read(fd);
        close(fd);
    }
    return copy;
}

void folder_write(const folder *from)
{
    folder present = folder_list();
    for (size_t i = 0; i < present.n_files; i++)
        REQUIRE(unlink(present.names[i]) == 0);
    for (size_t i = 0; i < from->n_files; i++)
        contents_write(from->files[i], from->names[i]);
}

const contents *folder_find(const folder *in, const char *name)
{
    for (size_t i = 0; i < in->n_files; i++)
        if (strcmp(in->names[i], name) == 0)
            return &in->files[i];
    return NULL;
}

uint64_t folder_hash(const folder *of)
{
    uint64_t hash = 0;
    for (size_t i = 0; i < of->n_files; i++)
        hash += XXH3_64bits_withSeed(of->files[i].data, of->files[i].bytes,
                                     XXH3_64bits(of->names[i], strlen(of->names[i])));
    return hash;
}

void folder_free(folder *copy)
{
    for (size_t i = 0; i < copy->n_files; i++)
        free(copy->files[i].data);
    copy->n_files = 0;
}
