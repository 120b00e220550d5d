#include "io/formats/netcdf/classic.h"

#include <inttypes.h>
#include <string.h>

#include "io/formats/byte_order.h"
#include "io/sys/memory.h"

enum { DIMENSION_TAG = 10, VARIABLE_TAG = 11, ATTRIBUTE_TAG = 12 };
enum { NAME_LIMIT = 256, RANK_LIMIT = 1024, LEAST_ITEM_BYTES = 12 };

/* After a failure every read gives 0, so `ok` need be checked only in loops and at the end. */
typedef struct {
    cpr_file *file;
    bool ok;
    int version;
    uint64_t position, buffer_start, buffer_end;
    unsigned char buffer[4096];

    size_t n_dimensions, *dimensions;
    size_t n_record_variables, record_bytes, padded_record_bytes;
    uint64_t first_offset, fixed_end, first_record_end;
} parser;

bool cpr_has_classic_magic(const unsigned char *head, size_t bytes)
{
    return bytes >= 4 && memcmp(head, "CDF", 3) == 0 &&
           (head[3] == 1 || head[3] == 2 || head[3] == 5);
}

static bool require(parser *self, bool condition)
{
    if (self->ok && !condition)
        self->ok = cpr_fail(self->file->context, CPR_DAMAGED,
                            "%s is truncated or damaged: its NetCDF header fails at byte %" PRIu64,
                            self->file->path, self->position);
    return self->ok;
}

static uint64_t bytes_left(const parser *self)
{
    return cpr_less(self->file->bytes, self->position);
}

static uint64_t read_number(parser *self, size_t bytes)
{
    if (!require(self, bytes <= bytes_left(self)))
        return 0;
    if (self->position + bytes > self->buffer_end) {
        size_t taken = cpr_min(sizeof self->buffer, bytes_left(self));
        if (!(self->ok = cpr_file_read_at(self->file, self->buffer, taken, self->position)))
            return 0;
        self->buffer_start = self->position;
        self->buffer_end = self->position + taken;
    }
    const unsigned char *at = self->buffer + (self->position - self->buffer_start);
    self->position += bytes;
    return cpr_load_unsigned(at, bytes, true);
}

static uint64_t read_count(parser *self)
{
    return read_number(self, self->version == 5 ? 8 : 4);
}

static void skip_padded(parser *self, size_t bytes)
{
    if (require(self, bytes <= bytes_left(self)))
        self->position += cpr_round_up(bytes, 4);
}

static void skip_name(parser *self)
{
    size_t bytes = read_count(self);
    require(self, bytes > 0 && bytes <= NAME_LIMIT);
    skip_padded(self, bytes);
}

static size_t read_list_length(parser *self, uint64_t tag)
{
    uint64_t found = read_number(self, 4), count = read_count(self);
    bool is_sound = (found == tag || count == 0) && count <= bytes_left(self) / LEAST_ITEM_BYTES;
    return require(self, is_sound) ? count : 0;
}

static size_t read_type_bytes(parser *self)
{
    static const size_t bytes[] = {0, 1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8};
    uint64_t type = read_number(self, 4), last = self->version == 5 ? 11 : 6;
    return require(self, type >= 1 && type <= last) ? bytes[type] : 0;
}

static void skip_attributes(parser *self)
{
    for (size_t left = read_list_length(self, ATTRIBUTE_TAG); self->ok && left > 0; left--) {
        skip_name(self);
        size_t bytes = read_type_bytes(self);
        skip_padded(self, cpr_times(bytes, read_count(self)));
    }
}

static void *allocate(parser *self, size_t count, size_t element_bytes)
{
    void *array = self->ok ? cpr_alloc(self->file->context, count + 1, element_bytes) : NULL;
    self->ok = array != NULL;
    return array;
}

static void read_dimensions(parser *self)
{
    self->n_dimensions = read_list_length(self, DIMENSION_TAG);
    self->dimensions = allocate(self, self->n_dimensions, sizeof *self->dimensions);
    for (size_t i = 0; self->ok && i < self->n_dimensions; i++) {
        skip_name(self);
        self->dimensions[i] = read_count(self);
        require(self, self->dimensions[i] < CPR_HUGE);
    }
}

/* Returns its offset, or 0 for a record variable. */
static uint64_t read_variable(parser *self)
{
    skip_name(self);
    size_t rank = read_count(self), entries = 1;
    bool has_records = false;
    require(self, rank <= RANK_LIMIT);
    for (size_t axis = 0; self->ok && axis < rank; axis++) {
        size_t id = read_count(self);
        if (!require(self, id < self->n_dimensions && (axis == 0 || self->dimensions[id] > 0)))
            return 0;
        has_records |= self->dimensions[id] == 0;
        entries = cpr_times(entries, cpr_max(self->dimensions[id], 1));
    }
    skip_attributes(self);
    size_t bytes = cpr_times(entries, read_type_bytes(self));
    (void)read_count(self); /* the size again, which is wrong from 4 GiB on */
    uint64_t offset = read_number(self, self->version == 1 ? 4 : 8);
    if (!require(self, offset < CPR_HUGE && bytes < CPR_HUGE))
        return 0;
    self->first_offset = cpr_min(self->first_offset, offset);
    if (!has_records) {
        self->fixed_end = cpr_max(self->fixed_end, offset + bytes);
        return offset;
    }
    self->n_record_variables++;
    self->record_bytes = bytes;
    self->padded_record_bytes =
        cpr_min(self->padded_record_bytes + cpr_round_up(bytes, 4), CPR_HUGE);
    self->first_record_end = cpr_max(self->first_record_end, offset + bytes);
    return 0;
}

static bool check_length(const parser *self, uint64_t n_records)
{
    const cpr_file *file = self->file;
    if (n_records == (self->version == 5 ? UINT64_MAX : UINT32_MAX))
        return cpr_fail(file->context, CPR_BAD_INPUT,
                        "%s is a NetCDF stream that does not say how many records it has",
                        file->path);
    /* A lone record variable is not padded. */
    size_t stride = self->n_record_variables == 1 ? self->record_bytes : self->padded_record_bytes;
    uint64_t records_end =
        n_records ? self->first_record_end + cpr_times(n_records - 1, stride) : 0;
    uint64_t end = cpr_max(self->fixed_end, records_end);
    return end <= file->bytes ||
           cpr_fail(file->context, CPR_DAMAGED,
                    "%s is truncated: it has %" PRIu64 " bytes, and its header promises %" PRIu64,
                    file->path, file->bytes, end);
}

uint64_t *cpr_classic_check(cpr_file *file)
{
    parser self = {.file = file, .ok = true, .first_offset = UINT64_MAX};
    self.version = (int)(read_number(&self, 4) & 0xff);
    uint64_t n_records = read_count(&self);
    read_dimensions(&self);
    skip_attributes(&self);
    size_t n_variables = read_list_length(&self, VARIABLE_TAG);
    uint64_t *offsets = allocate(&self, n_variables, sizeof *offsets);
    for (size_t id = 0; self.ok && id < n_variables; id++)
        offsets[id] = read_variable(&self);
    cpr_free(self.dimensions);
    if (require(&self, self.position <= self.first_offset) && check_length(&self, n_records))
        return offsets;
    cpr_free(offsets);
    return NULL;
}
