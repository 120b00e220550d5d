#include "io/formats/netcdf/packing.h"

#ifdef CPRAND_NETCDF_SONAME

#include <float.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    const cpr_file *file;
    const cpr_netcdf_variable *variable;
    cpr_dtype declared, stored; /* before and after _Unsigned */
} subject;

/* One place is kept for the fill value. */
enum { VALUE_LIMIT = CPR_MISSING_VALUE_LIMIT - 1 };

typedef struct {
    bool exists;
    cpr_dtype dtype;
    size_t count; /* 0 unless it is numeric; `values` is unset if it is over the limit */
    double values[VALUE_LIMIT];
} attribute;

static attribute read_attribute(const subject *self, const char *name)
{
    int group = self->variable->group, id = self->variable->id;
    attribute found = {0};
    nc_type type;
    size_t count;
    found.exists = cpr_nc.nc_inq_att(group, id, name, &type, &count) == NC_NOERR;
    if (found.exists && cpr_netcdf_dtype(type, &found.dtype) &&
        (count > VALUE_LIMIT ||
         cpr_nc.nc_get_att_double(group, id, name, found.values) == NC_NOERR))
        found.count = count;
    return found;
}

static cpr_text read_text(const subject *self, const char *name)
{
    return cpr_netcdf_text_attribute(self->file->context, self->variable->group, self->variable->id,
                                     name);
}

static double n_values_of(cpr_dtype integer)
{
    return ldexp(1, 8 * (int)cpr_dtype_bytes(integer));
}

static bool can_hold(cpr_dtype dtype, double value)
{
    if (cpr_dtype_kind(dtype) == 'f')
        return dtype == CPR_F64 || !isfinite(value) ||
               (fabs(value) <= FLT_MAX && (float)value == value);
    double least = cpr_dtype_kind(dtype) == 'i' ? -n_values_of(dtype) / 2 : 0;
    return value == floor(value) && value >= least && value <= least + (n_values_of(dtype) - 1);
}

static double as_stored(const subject *self, double value)
{
    return self->stored != self->declared && value < 0 ? value + n_values_of(self->stored) : value;
}

/* The files of a stack are opened again by workers, which must not send messages. */
static bool may_warn(const subject *self)
{
    return pthread_equal(pthread_self(), self->file->context->caller);
}

/* An attribute that is compared with stored values counts only if their type can hold it. */
static attribute read_marks(const subject *self, const char *name)
{
    attribute found = read_attribute(self, name);
    for (size_t i = 0; found.count <= VALUE_LIMIT && i < found.count; i++) {
        if (!can_hold(self->declared, found.values[i]))
            found.count = 0;
        found.values[i] = as_stored(self, found.values[i]);
    }
    if (found.exists && found.count == 0 && may_warn(self))
        cpr_warn(self->file->context,
                 "the %s of %s in %s is not a value of type %s, so it is ignored", name,
                 self->variable->path.text, self->file->path, cpr_dtype_name(self->declared));
    return found;
}

static void add_missing(cpr_value_rule *rule, double value)
{
    if (!isnan(value))
        rule->missing[rule->n_missing++] = value;
}

static bool read_missing(const subject *self, cpr_value_rule *rule)
{
    static const double default_fills[CPR_N_DTYPES] = {
        [CPR_I16] = NC_FILL_SHORT,         [CPR_U16] = NC_FILL_USHORT,
        [CPR_I32] = NC_FILL_INT,           [CPR_U32] = NC_FILL_UINT,
        [CPR_I64] = (double)NC_FILL_INT64, [CPR_U64] = (double)NC_FILL_UINT64,
        [CPR_F32] = NC_FILL_FLOAT,         [CPR_F64] = NC_FILL_DOUBLE};
    attribute missing = read_marks(self, "missing_value"), fill = read_marks(self, "_FillValue");
    if (missing.count > VALUE_LIMIT)
        return cpr_fail(self->file->context, CPR_BAD_INPUT,
                        "the missing_value of %s in %s has %zu values, over the limit of %d",
                        self->variable->path.text, self->file->path, missing.count, VALUE_LIMIT);
    for (size_t i = 0; i < missing.count; i++)
        add_missing(rule, missing.values[i]);
    if (fill.count == 1)
        add_missing(rule, fill.values[0]);
    else if (cpr_dtype_bytes(self->declared) > 1)
        add_missing(rule, as_stored(self, default_fills[self->declared]));
    return true;
}

static void read_valid_range(const subject *self, cpr_value_rule *rule)
{
    attribute range = read_marks(self, "valid_range");
    if (range.count == 2) {
        rule->has_least = rule->has_most = true;
        rule->least = range.values[0];
        rule->most = range.values[1];
        return;
    }
    attribute least = read_marks(self, "valid_min"), most = read_marks(self, "valid_max");
    rule->has_least = least.count == 1;
    rule->has_most = most.count == 1;
    rule->least = least.values[0];
    rule->most = most.values[0];
}

static bool is_float(cpr_dtype dtype)
{
    return cpr_dtype_kind(dtype) == 'f';
}

/* NumPy's type for a sum or product, but float64 where it would be an integer, and might wrap. */
static cpr_precision promoted(cpr_dtype a, cpr_dtype b)
{
    bool is_single = (is_float(a) || is_float(b)) && cpr_dtype_precision(a) == CPR_SINGLE &&
                     cpr_dtype_precision(b) == CPR_SINGLE;
    return is_single ? CPR_SINGLE : CPR_DOUBLE;
}

static void plan_scaling(const attribute *scale, const attribute *offset, cpr_packing *packing)
{
    cpr_value_rule *rule = &packing->rule;
    rule->scale = scale->exists ? scale->values[0] : 1;
    rule->offset = offset->exists ? offset->values[0] : 0;
    if (rule->scale == 1 && rule->offset == 0) {
        rule->is_scaled = scale->exists && offset->exists && is_float(scale->dtype);
        if (rule->is_scaled)
            rule->precision = cpr_dtype_precision(scale->dtype);
        return;
    }
    rule->is_scaled = true;
    rule->precision = promoted(packing->dtype, scale->exists ? scale->dtype : offset->dtype);
    if (offset->exists && rule->precision == CPR_SINGLE &&
        promoted(CPR_F32, offset->dtype) == CPR_DOUBLE) {
        packing->wide_offset = (cpr_value_rule){
            .precision = CPR_DOUBLE, .is_scaled = true, .scale = 1, .offset = rule->offset};
        rule->offset = 0;
    }
}

static bool is_number_in_text(const subject *self, const char *name)
{
    cpr_text value = read_text(self, name);
    char *end;
    (void)strtod(value.text, &end);
    return end != value.text;
}

static bool read_scaling(const subject *self, cpr_packing *packing)
{
    attribute scale = read_attribute(self, "scale_factor"),
              offset = read_attribute(self, "add_offset");
    const char *name = self->variable->path.text;
    if (is_number_in_text(self, "scale_factor") || is_number_in_text(self, "add_offset"))
        return cpr_fail(self->file->context, CPR_BAD_INPUT,
                        "the scale_factor or add_offset of %s in %s is text: store it as a number",
                        name, self->file->path);
    if ((!scale.exists || scale.count == 1) && (!offset.exists || offset.count == 1))
        plan_scaling(&scale, &offset, packing);
    else if (may_warn(self))
        cpr_warn(
            self->file->context,
            "the scale_factor or add_offset of %s in %s is not one number, so both are ignored",
            name, self->file->path);

    return true;
}

bool cpr_packing_read(const cpr_file *file, const cpr_netcdf_variable *variable,
                      cpr_packing *packing)
{
    subject self = {.file = file, .variable = variable};
    (void)cpr_netcdf_dtype(variable->type, &self.declared);
    self.stored = self.declared;
    cpr_text is_unsigned = read_text(&self, "_Unsigned");
    if (cpr_dtype_kind(self.declared) == 'i' &&
        (strcmp(is_unsigned.text, "true") == 0 || strcmp(is_unsigned.text, "True") == 0))
        (void)cpr_dtype_from_kind('u', cpr_dtype_bytes(self.declared), &self.stored);
    *packing =
        (cpr_packing){.dtype = self.stored, .rule.precision = cpr_dtype_precision(self.stored)};
    read_valid_range(&self, &packing->rule);
    return read_missing(&self, &packing->rule) && read_scaling(&self, packing);
}

#endif
