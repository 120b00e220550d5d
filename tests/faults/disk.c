#include "tests/faults/disk.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { INODE_LIMIT = 32, CHANGE_LIMIT = 32, EXHAUSTIVE_CHANGES = 5 };

typedef enum { WRITES_DROPPED, WRITES_GARBLED, WRITES_KEPT, WRITE_FATES } write_fate;

typedef struct {
    ino_t number; /* 0 in a free slot */
    int fd;       /* keeps the bytes readable, and the number taken, after an unlink */
    contents synced;
} inode;

/* For each of disk.names, its file or NULL. */
typedef struct {
    inode *files[FOLDER_LIMIT];
} directory;

static struct {
    bool is_watched, has_ended;
    inode inodes[INODE_LIMIT];
    folder names; /* all that were ever seen */
    /* The directory as last synced, and after each change since. */
    directory history[CHANGE_LIMIT + 1];
    size_t n_changes, n_syncs, stride;
    disk_wreck *wrecks;
} disk;

static inode *find_inode(ino_t number)
{
    for (size_t i = 0; i < INODE_LIMIT; i++)
        if (disk.inodes[i].number == number)
            return &disk.inodes[i];
    return NULL;
}

static void release(inode *file)
{
    if (file->number)
        close(file->fd);
    free(file->synced.data);
    *file = (inode){0};
}

static inode *inode_at(const char *path)
{
    struct stat status;
    if (stat(path, &status) != 0)
        return NULL;
    if (!find_inode(status.st_ino)) {
        int fd = open(path, O_RDONLY);
        inode *slot = find_inode(0);
        REQUIRE(fd >= 0 && slot);
        *slot = (inode){.number = status.st_ino, .fd = fd};
    }
    return find_inode(status.st_ino);
}

static directory read_directory(void)
{
    folder present = folder_list();
    for (size_t i = 0; i < present.n_files; i++)
        if (!folder_find(&disk.names, present.names[i]))
            folder_add(&disk.names, present.names[i], (contents){0});
    directory now = {0};
    for (size_t i = 0; i < disk.names.n_files; i++)
        now.files[i] = inode_at(disk.names.names[i]);
    return now;
}

static contents surviving_bytes(const inode *file, write_fate fate)
{
    if (fate == WRITES_DROPPED)
        return contents_copy(file->synced);
    contents now = contents_read(file->fd);
    for (size_t i = 0; fate == WRITES_GARBLED && i < now.bytes; i++)
        if (i >= file->synced.bytes || now.data[i] != file->synced.data[i])
            now.data[i] ^= (unsigned char)(i * 37 | 1);
    return now;
}

static void add_wreck(folder left)
{
    uint64_t hash = folder_hash(&left);
    for (disk_wreck *known = disk.wrecks; known; known = known->next)
        if (known->hash == hash) {
            known->is_after_end |= disk.has_ended;
            folder_free(&left);
            return;
        }
    disk_wreck *added = malloc(sizeof *added);
    REQUIRE(added);
    *added = (disk_wreck){disk.wrecks, left, hash, disk.n_syncs, disk.has_ended};
    disk.wrecks = added;
}

/* `surviving` has a bit for each change. */
static void cut_power_keeping(uint64_t surviving)
{
    directory names = disk.history[0];
    for (size_t change = 0; change < disk.n_changes; change++)
        for (size_t i = 0; (surviving >> change & 1) && i < FOLDER_LIMIT; i++)
            if (disk.history[change + 1].files[i] != disk.history[change].files[i])
                names.files[i] = disk.history[change + 1].files[i];
    for (int fate = 0; fate < WRITE_FATES; fate++) {
        folder left = {0};
        for (size_t i = 0; i < FOLDER_LIMIT; i++)
            if (names.files[i])
                folder_add(&left, disk.names.names[i], surviving_bytes(names.files[i], fate));
        add_wreck(left);
    }
}

static void cut_power(void)
{
    uint64_t end = UINT64_C(1) << disk.n_changes;
    if (disk.n_changes <= EXHAUSTIVE_CHANGES) {
        for (uint64_t surviving = 0; surviving < end; surviving++)
            cut_power_keeping(surviving);
        return;
    }
    for (uint64_t change = 1; change <= end; change *= 2) {
        cut_power_keeping(change - 1);
        cut_power_keeping(change);
        cut_power_keeping(~change);
    }
}

void disk_watch(size_t stride)
{
    memset(&disk, 0, sizeof disk);
    disk.history[0] = read_directory();
    for (size_t i = 0; i < disk.names.n_files; i++)
        disk.inodes[i].synced = contents_read(disk.inodes[i].fd);
    disk.stride = stride;
    disk.is_watched = true;
}

disk_wreck *disk_collect(void)
{
    disk.is_watched = false;
    disk.has_ended = true;
    cut_power();
    for (size_t i = 0; i < INODE_LIMIT; i++)
        release(&disk.inodes[i]);
    return disk.wrecks;
}

void disk_note_names(void)
{
    if (!disk.is_watched)
        return;
    directory now = read_directory();
    if (memcmp(&now, &disk.history[disk.n_changes], sizeof now) == 0)
        return;
    REQUIRE(disk.n_changes < CHANGE_LIMIT);
    disk.history[++disk.n_changes] = now;
}

/* Frees the files that no power cut can bring back. */
static void release_unnamed(void)
{
    for (inode *file = disk.inodes; file < disk.inodes + INODE_LIMIT; file++) {
        bool is_named = false;
        for (size_t i = 0; i < FOLDER_LIMIT; i++)
            is_named |= disk.history[0].files[i] == file;
        if (!is_named)
            release(file);
    }
}

void disk_sync(int fd)
{
    if (!disk.is_watched)
        return;
    if (disk.n_syncs % disk.stride == 0)
        cut_power();
    disk.n_syncs++;
    struct stat synced, outputs;
    REQUIRE(fstat(fd, &synced) == 0 && stat(OUTPUTS, &outputs) == 0);
    inode *file = find_inode(synced.st_ino);
    if (file) {
        free(file->synced.data);
        file->synced = contents_read(file->fd);
    } else if (synced.st_ino == outputs.st_ino) {
        disk.history[0] = disk.history[disk.n_changes];
        disk.n_changes = 0;
        release_unnamed();
    }
}
