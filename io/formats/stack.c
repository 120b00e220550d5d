/* Many files as one tensor. Every header is checked at the start, and then one file is open at a
 * time. */
#include <dirent.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "io/formats/blocked.h"
#include "io/formats/companion.h"
#include "io/formats/natural_order.h"
#include "io/formats/open.h"
#include "io/source/random_access.h"
#include "io/store/store.h"
#include "io/sys/memory.h"
#include "kernels/random.h"

typedef struct {
    char *path;
    uint64_t identity;
    bool is_data; /* of a header that is a member too */
} member;

typedef struct {
    cpr_blocked blocked;
    cpr_description description; /* of each member */
    char *name, *variable;
    member *members;
    size_t count, capacity;
    cpr_source *current;
    size_t current_index;
    size_t member_room;       /* the most that one takes when open */
    size_t member_bytes;      /* how much of that is reserved */
    cpr_layout member_layout; /* of the first */
} stack;

static void close_stack(cpr_blocked *blocked)
{
    stack *self = (stack *)blocked;
    cpr_source_close(self->current);
    for (size_t i = 0; i < self->count; i++)
        cpr_free(self->members[i].path);
    cpr_free(self->members);
    cpr_free(self->name);
    cpr_free(self->variable);
}

static size_t taken_bytes(const cpr_context *context)
{
    return context->used_bytes + context->promised_bytes;
}

static cpr_source *open_member(stack *self, size_t index)
{
    self->description.path = self->members[index].path;
    return cpr_source_open(self->blocked.source.context, &self->description);
}

static bool turn_to(stack *self, size_t index)
{
    cpr_source *source = &self->blocked.source;
    if (self->current && self->current_index == index)
        return true;
    cpr_source_close(self->current);
    /* What was reserved for an open member is the members' own to use from here on. */
    cpr_source_unreserve(source, self->member_bytes);
    size_t before = taken_bytes(source->context);
    source->context->knows_inputs++;
    self->current = open_member(self, self->current_index = index);
    source->context->knows_inputs--;
    self->member_bytes =
        cpr_less(self->member_room, cpr_less(taken_bytes(source->context), before));
    cpr_source_reserve(source, self->member_bytes);
    return self->current &&
           (self->current->identity == self->members[index].identity ||
            cpr_fail(source->context, CPR_DAMAGED, "%s changed while it was being read",
                     self->members[index].path));
}

static bool read_members(cpr_blocked *blocked, const cpr_box *box, void *out, void *scratch)
{
    stack *self = (stack *)blocked;
    cpr_box part = {.order = box->order - 1, .entries = box->entries / box->extent[0]};
    memcpy(part.start, box->start + 1, (size_t)part.order * sizeof *part.start);
    memcpy(part.extent, box->extent + 1, (size_t)part.order * sizeof *part.extent);
    size_t part_bytes = part.entries * cpr_dtype_bytes(blocked->source.layout.dtype);
    for (size_t i = 0; i < box->extent[0]; i++)
        if (!turn_to(self, box->start[0] + i) ||
            !cpr_source_read_box(self->current, &self->member_layout, &part,
                                 cpr_at(out, i, part_bytes), scratch))
            return false;
    return true;
}

static bool check_member(stack *self, cpr_source *source, size_t index)
{
    cpr_context *context = source->context;
    const cpr_layout *first = &self->member_layout;
    if (source->spool || cpr_source_is_mixed(source))
        return cpr_fail(context, CPR_BAD_CALL, "%s cannot be part of a stack: it is %s",
                        source->name,
                        source->spool ? "a pipe, or of unknown length" : "a mixed store");
    if (index == 0)
        self->member_layout = source->layout;
    if (strcmp(cpr_layout_text(&source->layout).text, cpr_layout_text(first).text) == 0 &&
        source->layout.dtype == first->dtype)
        return true;
    return cpr_fail(context, CPR_BAD_INPUT,
                    "%s does not match the files before it: it is %s %s, and %s is %s %s",
                    self->members[index].path, cpr_layout_text(&source->layout).text,
                    cpr_dtype_name(source->layout.dtype), self->members[0].path,
                    cpr_layout_text(first).text, cpr_dtype_name(first->dtype));
}

static bool set_layout(stack *self)
{
    cpr_source *source = &self->blocked.source;
    const cpr_layout *first = &self->member_layout;
    size_t shape[CPR_ORDER_LIMIT + 1] = {self->count};
    cpr_layout_by_mode(first, first->size, shape + 1);
    if (!cpr_layout_init(source->context, source->name, &source->layout, first->order + 1, shape,
                         first->dtype, false))
        return false;
    for (int axis = 0; axis < first->order; axis++) {
        source->layout.size[axis + 1] = first->size[axis];
        source->layout.mode[axis + 1] = first->mode[axis] + 1;
    }
    return true;
}

static int compare_members(const void *a, const void *b)
{
    return cpr_natural_compare(((const member *)a)->path, ((const member *)b)->path);
}

/* Our models start with their weights. */
static bool is_model(cpr_context *context, const char *path)
{
    enum { ZIP_NAME_OFFSET = 30 };
    static const char name[] = "weights.npy";
    char found[sizeof name] = "";
    cpr_file *file = cpr_has_extension(path, ".npz") ? cpr_file_open(context, path) : NULL;
    bool is = file && file->bytes > ZIP_NAME_OFFSET + sizeof name &&
              cpr_file_read_at(file, found, strlen(name), ZIP_NAME_OFFSET) &&
              strcmp(found, name) == 0;
    cpr_file_close(file);
    return is;
}

/* Before any is opened: a pipe would be waited for, and an earlier output would get another file
 * blamed for not matching it. */
static bool check_kinds(const stack *self)
{
    cpr_context *context = self->blocked.source.context;
    size_t n_stores = 0;
    for (size_t i = 0; i < self->count; i++)
        n_stores += cpr_has_extension(self->members[i].path, ".cprs");
    for (size_t i = 0; i < self->count && context->failure == CPR_NO_FAILURE; i++) {
        const char *path = self->members[i].path;
        struct stat status;
        if (stat(path, &status) == 0 && !S_ISREG(status.st_mode) && !S_ISDIR(status.st_mode))
            return cpr_fail(context, CPR_BAD_INPUT,
                            "%s cannot be part of a stack: it is a pipe or a device", path);
        bool is_store = n_stores < self->count && cpr_has_extension(path, ".cprs");
        if (is_store || (!self->variable && is_model(context, path)))
            return cpr_fail(context, CPR_BAD_INPUT,
                            "%s is a %s, which lies among the files to stack: move it away, or "
                            "name only the files that you mean",
                            path, is_store ? "store" : "model");
    }
    return context->failure == CPR_NO_FAILURE;
}

/* A member that cuts up its large blocks holds them itself, so the stack only keeps to its order.
 */
static void plan_boxes(stack *self, const cpr_grid *first, size_t scratch_bytes)
{
    cpr_source *whole = &self->blocked.source;
    size_t block[CPR_ORDER_LIMIT + 1] = {1};
    memcpy(block + 1, first->chunk, (size_t)first->order * sizeof *block);
    cpr_blocked_plan(&self->blocked, block, scratch_bytes, false);
    if (cpr_product(first->group, 0, first->order) == 1 || self->blocked.large_bytes > 0)
        return;
    cpr_grid_init(&whole->grid, &whole->layout, block);
    memcpy(whole->grid.group + 1, first->group, (size_t)first->order * sizeof *block);
}

/* ENVI and NIfTI pairs are two files for one array, which the header stands for. Its source bears
 * the name of the data file. The members are sorted. */
static bool drop_data_of_headers(stack *self)
{
    for (size_t i = 0; i < self->count; i++) {
        if (!cpr_stem_length(self->members[i].path, ".hdr"))
            continue;
        cpr_source *source = open_member(self, i);
        if (!source)
            return false;
        member key = {.path = (char *)source->name};
        member *data = bsearch(&key, self->members, self->count, sizeof key, compare_members);
        if (data && data != &self->members[i])
            data->is_data = true;
        cpr_source_close(source);
    }
    size_t kept = 0;
    for (size_t i = 0; i < self->count; i++)
        if (self->members[i].is_data)
            cpr_free(self->members[i].path);
        else
            self->members[kept++] = self->members[i];
    self->count = kept;
    return true;
}

static bool survey_members(stack *self)
{
    cpr_source *whole = &self->blocked.source;
    cpr_context *context = whole->context;
    size_t scratch_bytes = 0;
    cpr_grid first = {0};
    qsort(self->members, self->count, sizeof *self->members, compare_members);
    if (!check_kinds(self) || !drop_data_of_headers(self))
        return false;
    for (size_t i = 0; i < self->count; i++) {
        size_t before = taken_bytes(context);
        cpr_source *source = open_member(self, i);
        bool ok = source && check_member(self, source, i);
        if (ok) {
            self->members[i].identity = source->identity;
            whole->identity = cpr_random(whole->identity, source->identity);
            self->member_room = cpr_max(self->member_room, cpr_less(taken_bytes(context), before));
            scratch_bytes = cpr_max(scratch_bytes, cpr_read_box_bytes(source));
        }
        if (ok && i == 0)
            first = source->grid;
        cpr_source_close(source);
        if (!ok || !cpr_report_waiting(context))
            return false;
    }
    if (!set_layout(self))
        return false;
    cpr_source_reserve(whole, self->member_bytes = self->member_room);
    plan_boxes(self, &first, scratch_bytes);
    return true;
}

/* Takes the path, even on failure. */
static bool add_member(stack *self, char *path)
{
    if (path && self->count == self->capacity) {
        member *grown =
            cpr_grow(self->blocked.source.context, self->members, &self->capacity, sizeof *grown);
        self->members = grown ? grown : self->members;
    }
    if (!path || self->count == self->capacity) {
        cpr_free(path);
        return false;
    }
    self->members[self->count++] = (member){.path = path};
    return true;
}

/* Takes the name. */
static stack *begin(cpr_context *context, const cpr_description *given, char *name)
{
    static const cpr_blocked_ops ops = {.read = read_members, .close = close_stack};
    stack *self = name ? cpr_alloc(context, 1, sizeof *self) : NULL;
    if (!self) {
        cpr_free(name);
        return NULL;
    }
    cpr_blocked_init(&self->blocked, context, &ops, "stack", NULL);
    self->blocked.source.name = self->name = name;
    self->description = *given;
    self->description.variable = self->variable =
        given->variable ? cpr_format(context, "%s", given->variable) : NULL;
    return self;
}

static cpr_source *finish(stack *self, bool ok)
{
    cpr_source *source = self ? &self->blocked.source : NULL;
    if (source && ok && source->context->failure == CPR_NO_FAILURE && survey_members(self))
        return source;
    cpr_source_close(source);
    return NULL;
}

cpr_source *cpr_stack_open(cpr_context *context, const cpr_description *given,
                           const char *const *paths, size_t count)
{
    stack *self = begin(context, given, cpr_format(context, "the stack of %zu files", count));
    bool ok = self != NULL;
    for (size_t i = 0; ok && i < count; i++)
        ok = add_member(self, cpr_format(context, "%s", paths[i]));
    return finish(self, ok);
}

/* Hidden files, what file managers leave behind, and what we ourselves write. */
static bool is_litter(const char *name)
{
    static const char *const endings[] = {"Thumbs.db",   "desktop.ini",     ".partial",
                                          ".checkpoint", ".checkpoint.old", "~"};
    bool is = name[0] == '.' || strstr(name, ".partial.");
    for (size_t i = 0; i < sizeof endings / sizeof *endings; i++)
        is |= cpr_has_extension(name, endings[i]);
    return is;
}

static bool add_entry(stack *self, const char *folder, const char *name)
{
    cpr_context *context = self->blocked.source.context;
    char *path =
        cpr_format(context, "%s%s%s", folder, cpr_has_extension(folder, "/") ? "" : "/", name);
    struct stat status;
    if (path && stat(path, &status) == 0 && S_ISDIR(status.st_mode) && !cpr_is_zarr(path)) {
        cpr_record_failure(
            context, CPR_BAD_INPUT,
            "%s is a folder within a folder of files to stack: name the files instead", path);
        cpr_free(path);
        return false;
    }
    return add_member(self, path);
}

cpr_source *cpr_folder_open(cpr_context *context, const cpr_description *given)
{
    const char *folder = given->path;
    stack *self = begin(context, given, cpr_format(context, "%s", folder));
    DIR *listing = self ? opendir(folder) : NULL;
    bool ok = listing || (self && cpr_fail_errno(context, errno, "cannot open %s", folder));
    while (ok) {
        errno = 0;
        const struct dirent *entry = readdir(listing);
        if (!entry) {
            ok = errno == 0 || cpr_fail_errno(context, errno, "cannot read %s", folder);
            break;
        }
        ok = is_litter(entry->d_name) || add_entry(self, folder, entry->d_name);
    }
    if (listing)
        closedir(listing);

    return finish(self, ok && (self->count > 0 || cpr_fail(context, CPR_BAD_INPUT,
                                                           "the folder %s has no files", folder)));
}
