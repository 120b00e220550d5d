#include "io/formats/zarr/node.h"

#include <dirent.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "io/formats/format.h"
#include "io/formats/natural_order.h"
#include "io/formats/zarr/document.h"
#include "io/sys/memory.h"

static bool load_metadata(cpr_context *context, const char *folder, cpr_zarr_node *node)
{
    node->array.version = 3;
    if (!cpr_zarr_load(context, folder, "zarr.json", &node->metadata, &node->identity))
        return false;
    if (node->metadata) {
        const json_t *type = json_object_get(node->metadata, "node_type");
        node->is_group = cpr_zarr_says(type, "group");
        return node->is_group || cpr_zarr_says(type, "array") ||
               cpr_zarr_fail_field(&node->array, "node_type");
    }
    node->array.version = 2;
    if (!cpr_zarr_load(context, folder, ".zarray", &node->metadata, &node->identity))
        return false;
    if (node->metadata)
        return true;
    bool ok = cpr_zarr_load(context, folder, ".zgroup", &node->metadata, &node->identity);
    node->is_group = node->metadata != NULL;
    return ok;
}

bool cpr_zarr_node_load(cpr_context *context, const char *folder, cpr_zarr_node *node)
{
    *node = (cpr_zarr_node){.array = {.context = context, .name = folder}};
    bool ok = load_metadata(context, folder, node) &&
              (node->is_group || !node->metadata ||
               cpr_zarr_parse_outline(&node->array, node->metadata, &node->objection));
    if (!ok || node->is_group) {
        json_decref(node->metadata);
        node->metadata = NULL;
    }
    return ok;
}

typedef struct {
    cpr_chooser chooser;
    char *choice;
} search;

typedef struct ancestor {
    const struct ancestor *parent;
    cpr_file_id id;
} ancestor;

static bool offer(search *self, const char *folder, bool *is_group)
{
    cpr_chooser *chooser = &self->chooser;
    cpr_zarr_node node;
    if (!cpr_zarr_node_load(chooser->context, folder, &node))
        return false;
    *is_group = node.is_group;
    bool is_chosen =
        node.metadata && cpr_chooser_offer(chooser, folder + strlen(chooser->file_name) + 1,
                                           node.array.order, node.array.shape, node.objection);
    json_decref(node.metadata);
    if (!is_chosen)
        return true;
    cpr_free(self->choice);
    self->choice = cpr_format(chooser->context, "%s", folder);
    return self->choice != NULL;
}

static int may_be_node(const struct dirent *entry)
{
    return entry->d_type != DT_REG && strcmp(entry->d_name, ".") != 0 &&
           strcmp(entry->d_name, "..") != 0;
}

static int compare_entries(const struct dirent **a, const struct dirent **b)
{
    return cpr_natural_compare((*a)->d_name, (*b)->d_name);
}

static bool offer_members(search *self, const char *group, const ancestor *parent)
{
    cpr_context *context = self->chooser.context;
    struct stat status;
    if (stat(group, &status) != 0)
        return cpr_fail_errno(context, errno, "cannot open %s", group);
    ancestor here = {parent, {status.st_dev, status.st_ino}};
    /* A link may lead back up. */
    for (; parent; parent = parent->parent)
        if (parent->id.device == here.id.device && parent->id.inode == here.id.inode)
            return true;
    struct dirent **entries;
    int count = scandir(group, &entries, may_be_node, compare_entries);
    if (count < 0)
        return cpr_fail_errno(context, errno, "cannot list %s", group);
    bool ok = true;
    for (int i = 0; i < count; i++) {
        char *folder = ok ? cpr_format(context, "%s/%s", group, entries[i]->d_name) : NULL;
        bool is_group;
        ok = folder && offer(self, folder, &is_group) &&
             (!is_group || offer_members(self, folder, &here));
        cpr_free(folder);
        free(entries[i]);
    }
    free(entries);
    return ok;
}

/* Spares a large group its walk, and the array any damage to its neighbours. */
static bool offer_wanted(search *self)
{
    const cpr_chooser *chooser = &self->chooser;
    char *folder = cpr_format(chooser->context, "%s/%s", chooser->file_name,
                              chooser->wanted + (chooser->wanted[0] == '/'));
    bool is_group, ok = folder && offer(self, folder, &is_group);
    cpr_free(folder);
    return ok;
}

char *cpr_zarr_choose(cpr_context *context, const char *group, const char *wanted)
{
    search self = {.chooser = {.context = context, .file_name = group, .wanted = wanted}};
    if ((!wanted || offer_wanted(&self)) &&
        (self.chooser.n_matches > 0 || offer_members(&self, group, NULL)) &&
        cpr_chooser_finish(&self.chooser))
        return self.choice;
    cpr_free(self.choice);
    return NULL;
}
