#include "io/formats/hdf5/elements.h"

#ifdef CPRAND_HDF5_SONAME

static bool is_h5py_bool(hid_t type)
{
    return cpr_h5.H5Tget_size(type) == 1 && cpr_h5.H5Tget_nmembers(type) == 2 &&
           cpr_h5.H5Tget_member_index(type, "FALSE") >= 0 &&
           cpr_h5.H5Tget_member_index(type, "TRUE") >= 0;
}

static bool is_complex(hid_t type)
{
    return cpr_h5.H5Tget_nmembers(type) == 2 && (cpr_h5.H5Tget_member_index(type, "r") == 0 ||
                                                 cpr_h5.H5Tget_member_index(type, "real") == 0);
}

const char *cpr_hdf5_type_objection(hid_t type)
{
    size_t bytes = cpr_h5.H5Tget_size(type);
    switch (cpr_h5.H5Tget_class(type)) {
    case H5T_INTEGER:
        return bytes <= 8 ? NULL : "of integers wider than 64 bits";
    case H5T_FLOAT:
        return bytes <= 16 ? NULL : "of floats wider than 128 bits";
    case H5T_BITFIELD: /* PyTables' booleans */
        return bytes == 1 ? NULL : "of bit fields";
    case H5T_ENUM:
        return is_h5py_bool(type) ? NULL : "an enumeration";
    case H5T_COMPOUND:
        return is_complex(type) ? "complex" : "of compound records";
    case H5T_STRING:
        return "text";
    case H5T_REFERENCE:
        return "of references";
    case H5T_VLEN:
        return "ragged";
    case H5T_ARRAY:
        return "an array of arrays";
    default:
        return "not numeric";
    }
}

static hid_t half_type(void)
{
    hid_t type = cpr_h5.H5Tcopy(*cpr_h5.H5T_IEEE_F32LE_g);
    cpr_h5.H5Tset_fields(type, 15, 10, 5, 0, 10);
    cpr_h5.H5Tset_size(type, 2);
    cpr_h5.H5Tset_ebias(type, 15);
    return type;
}

static bool equal_but_for_order(hid_t type, hid_t little_endian)
{
    hid_t copy = cpr_h5.H5Tcopy(type);
    bool is_equal = cpr_h5.H5Tget_order(type) != H5T_ORDER_VAX &&
                    cpr_h5.H5Tset_order(copy, H5T_ORDER_LE) >= 0 &&
                    cpr_h5.H5Tequal(copy, little_endian) > 0;
    cpr_h5.H5Tclose(copy);
    return is_equal;
}

/* The library converts unusual floats, such as bfloat16 and long double. */
static cpr_hdf5_element float_element(hid_t type)
{
    hid_t half = half_type();
    if (equal_but_for_order(type, half))
        return (cpr_hdf5_element){.dtype = CPR_F16, .memory_type = half};
    cpr_h5.H5Tclose(half);
    bool is_single = cpr_h5.H5Tget_size(type) <= 4;
    hid_t model = is_single ? *cpr_h5.H5T_IEEE_F32LE_g : *cpr_h5.H5T_IEEE_F64LE_g;
    return (cpr_hdf5_element){.dtype = is_single ? CPR_F32 : CPR_F64,
                              .memory_type = cpr_h5.H5Tcopy(model)};
}

static cpr_hdf5_element integer_element(hid_t type)
{
    bool is_signed = cpr_h5.H5Tget_sign(type) == H5T_SGN_2;
    size_t bytes = 1;
    while (bytes < cpr_h5.H5Tget_size(type))
        bytes *= 2;
    cpr_hdf5_element element = {.memory_type = cpr_h5.H5Tcopy(is_signed ? *cpr_h5.H5T_STD_I64LE_g
                                                                        : *cpr_h5.H5T_STD_U64LE_g)};
    cpr_h5.H5Tset_size(element.memory_type, bytes);
    (void)cpr_dtype_from_kind(is_signed ? 'i' : 'u', bytes, &element.dtype);
    return element;
}

cpr_hdf5_element cpr_hdf5_element_of(hid_t type)
{
    H5T_class_t kind = cpr_h5.H5Tget_class(type);
    if (kind != H5T_FLOAT && kind != H5T_INTEGER)
        return (cpr_hdf5_element){
            .dtype = CPR_U8, .memory_type = cpr_h5.H5Tcopy(type), .is_plain = true};
    cpr_hdf5_element element = kind == H5T_FLOAT ? float_element(type) : integer_element(type);
    element.is_plain = equal_but_for_order(type, element.memory_type);
    element.big_endian = cpr_h5.H5Tget_order(type) == H5T_ORDER_BE;
    return element;
}

#endif
