/* Element types, and the two precisions in which products are taken. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* The values are stored in files: append only. */
typedef enum cpr_dtype {
    CPR_U8,
    CPR_I8,
    CPR_U16,
    CPR_I16,
    CPR_U32,
    CPR_I32,
    CPR_U64,
    CPR_I64,
    CPR_F16,
    CPR_F32,
    CPR_F64,
    CPR_N_DTYPES,          /* of real types */
    CPR_C64 = CPR_N_DTYPES /* a pair of f32, in stores mixed by the FFT alone */
} cpr_dtype;

typedef enum cpr_precision { CPR_SINGLE, CPR_DOUBLE } cpr_precision;

size_t cpr_dtype_bytes(cpr_dtype dtype);
const char *cpr_dtype_name(cpr_dtype dtype); /* "f32" */
char cpr_dtype_kind(cpr_dtype dtype);        /* NumPy's letter: 'u', 'i' or 'f' */
/* Takes our names and NumPy's ("float32", "double"). */
bool cpr_dtype_parse(const char *name, cpr_dtype *dtype);
bool cpr_dtype_from_kind(char kind, size_t bytes, cpr_dtype *dtype);
/* The narrower precision if it holds every value of the type exactly. */
cpr_precision cpr_dtype_precision(cpr_dtype dtype);

static inline cpr_dtype cpr_precision_dtype(cpr_precision precision)
{
    return precision == CPR_SINGLE ? CPR_F32 : CPR_F64;
}

static inline size_t cpr_precision_bytes(cpr_precision precision)
{
    return precision == CPR_SINGLE ? sizeof(float) : sizeof(double);
}
