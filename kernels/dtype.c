#include "kernels/dtype.h"

#include <string.h>

static const struct {
    const char *names[4];
    char kind;
    size_t bytes;
} types[] = {
    [CPR_U8] = {{"u8", "uint8", "ubyte"}, 'u', 1},
    [CPR_I8] = {{"i8", "int8", "byte"}, 'i', 1},
    [CPR_U16] = {{"u16", "uint16", "ushort"}, 'u', 2},
    [CPR_I16] = {{"i16", "int16", "short"}, 'i', 2},
    [CPR_U32] = {{"u32", "uint32", "uintc"}, 'u', 4},
    [CPR_I32] = {{"i32", "int32", "intc"}, 'i', 4},
    [CPR_U64] = {{"u64", "uint64", "ulonglong"}, 'u', 8},
    [CPR_I64] = {{"i64", "int64", "longlong"}, 'i', 8},
    [CPR_F16] = {{"f16", "float16", "half"}, 'f', 2},
    [CPR_F32] = {{"f32", "float32", "single"}, 'f', 4},
    [CPR_F64] = {{"f64", "float64", "double"}, 'f', 8},
    [CPR_C64] = {{"c64"}, 'c', 8},
};

size_t cpr_dtype_bytes(cpr_dtype dtype)
{
    return types[dtype].bytes;
}

const char *cpr_dtype_name(cpr_dtype dtype)
{
    return types[dtype].names[0];
}

char cpr_dtype_kind(cpr_dtype dtype)
{
    return types[dtype].kind;
}

bool cpr_dtype_parse(const char *name, cpr_dtype *dtype)
{
    for (int type = 0; type < CPR_N_DTYPES; type++)
        for (const char *const *known = types[type].names; *known; known++)
            if (strcmp(name, *known) == 0) {
                *dtype = (cpr_dtype)type;
                return true;
            }
    return false;
}

bool cpr_dtype_from_kind(char kind, size_t bytes, cpr_dtype *dtype)
{
    for (int type = 0; type < CPR_N_DTYPES; type++)
        if (types[type].kind == kind && types[type].bytes == bytes) {
            *dtype = (cpr_dtype)type;
            return true;
        }
    return false;
}

cpr_precision cpr_dtype_precision(cpr_dtype dtype)
{
    return types[dtype].bytes <= 2 || dtype == CPR_F32 || dtype == CPR_C64 ? CPR_SINGLE
                                                                           : CPR_DOUBLE;
}
