/* One look at each chunk file, which costs far less than reading it. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

#include "io/formats/zarr/array.h"

typedef struct {
    const cpr_zarr_array *array;
    uint64_t sum; /* so that the order of a listing does not matter */
    bool has_folders, has_flat_keys;
} survey;

static bool is_part_of_key(const char *name)
{
    return name[0] != '.' && name[strspn(name, "c.0123456789")] == '\0';
}

static bool fail_listing(const survey *self)
{
    return cpr_fail_errno(self->array->context, errno, "cannot list the chunks of %s",
                          self->array->name);
}

static bool visit(survey *self, int parent, const char *name, uint64_t path_hash, int depth)
{
    int fd = openat(parent, name, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    DIR *folder = fd < 0 ? NULL : fdopendir(fd);
    bool ok = folder ? cpr_report_waiting(self->array->context) : fail_listing(self);
    while (ok) {
        errno = 0;
        const struct dirent *entry = readdir(folder);
        if (!entry) {
            ok = errno == 0 || fail_listing(self);
            break;
        }
        struct stat status;
        if (!is_part_of_key(entry->d_name))
            continue;
        if (fstatat(fd, entry->d_name, &status, 0) != 0) {
            /* The chunks behind a broken link to a folder would pass for unwritten ones. */
            bool is_folder = !strchr(entry->d_name, '.') &&
                             depth < self->array->order - !self->array->keys_have_prefix;
            ok = !is_folder || fail_listing(self);
            continue;
        }
        uint64_t hash = XXH3_64bits_withSeed(entry->d_name, strlen(entry->d_name), path_hash);
        if (S_ISDIR(status.st_mode)) {
            self->has_folders = true;
            ok = depth == self->array->order || visit(self, fd, entry->d_name, hash, depth + 1);
        } else {
            int64_t facts[] = {status.st_size, status.st_mtim.tv_sec, status.st_mtim.tv_nsec};
            self->sum += XXH3_64bits_withSeed(facts, sizeof facts, hash);
            self->has_flat_keys |= depth == 0;
        }
    }
    if (folder)
        closedir(folder);
    else if (fd >= 0)
        close(fd);
    return ok;
}

bool cpr_zarr_survey(cpr_zarr_array *array, uint64_t *identity)
{
    survey self = {.array = array};
    if (!visit(&self, AT_FDCWD, array->name, 0, 0))
        return false;
    *identity = (*identity + self.sum) | 1;
    /* Nested stores are older than the field that declares them. */
    if (!array->separator)
        array->separator = self.has_folders && !self.has_flat_keys ? '/' : '.';
    bool is_nested = array->separator == '/';
    if (self.has_folders == self.has_flat_keys || self.has_folders == is_nested)
        return true;
    return cpr_fail(array->context, CPR_DAMAGED,
                    "%s gives \"%c\" as the separator of its chunks' names, but they use \"%c\"",
                    array->name, array->separator, is_nested ? '.' : '/');
}
