"""The part of cprand.h that the package uses. ctypes releases the GIL during each call."""

import ctypes
from ctypes import (
    CFUNCTYPE,
    POINTER,
    c_bool,
    c_char,
    c_char_p,
    c_double,
    c_int,
    c_int64,
    c_size_t,
    c_uint32,
    c_uint64,
    c_void_p,
)
from pathlib import Path
from typing import Any

ZERO, RIDGE_AUTO, MAX_ORDER, ALL_MODES, WARNING = -1, -2, 16, 0xFFFFFFFF, 1
DATE_BYTES, STRENGTH_AUTO, TRUSTED = 32, -2, 0.95
Shape, Strengths = c_int64 * MAX_ORDER, c_double * MAX_ORDER


class Sized(ctypes.Structure):
    def __init__(self, **fields: Any) -> None:
        super().__init__(size=ctypes.sizeof(self), **fields)


class cpr_progress(ctypes.Structure):
    _fields_ = (
        ("phase", c_char_p),
        ("unit", c_char_p),
        ("done", c_uint64),
        ("total", c_uint64),
        ("fit", c_double),
    )


OnProgress = CFUNCTYPE(c_bool, POINTER(cpr_progress), c_void_p)
OnMessage = CFUNCTYPE(None, c_int, c_char_p, c_void_p)
Read = CFUNCTYPE(c_bool, POINTER(c_int64), POINTER(c_int64), c_void_p, c_void_p)


class cpr_settings(Sized):
    _fields_ = (
        ("size", c_size_t),
        ("memory_bytes", c_uint64),
        ("threads", c_int),
        ("io", c_int),
        ("force", c_bool),
        ("owns_process", c_bool),
        ("resume", c_bool),
        ("no_checkpoints", c_bool),
        ("checkpoint_seconds", c_double),
        ("on_progress", OnProgress),
        ("on_message", OnMessage),
        ("user", c_void_p),
        ("peers", c_void_p),
    )


class cpr_mode_info(Sized):
    _fields_ = (
        ("size", c_size_t),
        ("name", c_char_p),
        ("unit", c_char_p),
        ("length", c_int64),
        ("coordinates", c_int),
        ("calendar", c_char_p),
        ("n_parts", c_int),
    )


class cpr_mode_description(Sized):
    _fields_ = (
        ("size", c_size_t),
        ("name", c_char_p),
        ("unit", c_char_p),
        ("coordinates", c_int),
        ("length", c_int64),
        ("values", POINTER(c_double)),
        ("labels", POINTER(c_char_p)),
        ("calendar", c_char_p),
    )


class cpr_input(Sized):
    _fields_ = (
        ("size", c_size_t),
        ("path", c_char_p),
        ("paths", POINTER(c_char_p)),
        ("n_paths", c_size_t),
        ("variable", c_char_p),
        ("decimal_mark", c_char),
        ("order", c_int),
        ("shape", Shape),
        ("dtype", c_char_p),
        ("fortran_order", c_bool),
        ("big_endian", c_bool),
        ("offset_bytes", c_uint64),
        ("has_missing_value", c_bool),
        ("missing_value", c_double),
        ("mask_path", c_char_p),
        ("absent", c_int),
        ("as_stored", c_bool),
        ("join", c_char_p),
        ("keep_order", c_bool),
        ("select", POINTER(c_char_p)),
        ("n_select", c_size_t),
        ("bin", POINTER(c_char_p)),
        ("n_bin", c_size_t),
        ("reshape_order", c_int),
        ("reshape", Shape),
        ("mode_names", POINTER(c_char_p)),
        ("n_mode_names", c_int),
        ("table", c_int),
        ("header", c_int),
        ("modes", POINTER(POINTER(cpr_mode_description))),
        ("n_modes", c_int),
        ("mask", c_void_p),
    )


class cpr_tensor_info(Sized):
    _fields_ = (
        ("size", c_size_t),
        ("format", c_char_p),
        ("dtype", c_char_p),
        ("order", c_int),
        ("shape", Shape),
        ("data_bytes", c_uint64),
        ("is_store", c_bool),
        ("format_version", c_int),
        ("norm", c_double),
        ("missing", c_uint64),
        ("file_bytes", c_uint64),
        ("summary_bytes", c_uint64),
        ("chunk_shape", Shape),
        ("n_chunks", c_uint64),
        ("n_compressed_chunks", c_uint64),
        ("fit_entries", c_uint64),
        ("bank_fibers", c_uint64 * MAX_ORDER),
        ("sketch_rows", Shape),
        ("transform", c_char_p),
        ("mix_seed", c_uint64),
        ("mixed_from", c_char_p),
    )


class cpr_callback(Sized):
    _fields_ = (
        ("size", c_size_t),
        ("read", Read),
        ("user", c_void_p),
        ("block_shape", Shape),
        ("is_parallel", c_bool),
        ("working_bytes", c_uint64),
        ("identity", c_uint64),
    )


class cpr_import_options(Sized):
    _fields_ = (
        ("size", c_size_t),
        ("compress", c_int),
        ("seed", c_uint64),
        ("chunk_shape", Shape),
    )


class cpr_mix_options(Sized):
    _fields_ = (("size", c_size_t), ("transform", c_int), ("seed", c_uint64))


class cpr_export_options(Sized):
    _fields_ = (
        ("size", c_size_t),
        ("order", c_int),
        ("padding", c_int),
        ("labels", c_bool),
        ("components", POINTER(c_int)),
        ("n_components", c_size_t),
        ("select", POINTER(c_char_p)),
        ("n_select", c_size_t),
        ("residual_of", c_void_p),
        ("shape", POINTER(c_int64)),
        ("dtype", c_char_p),
    )


class cpr_fit_options(Sized):
    _fields_ = (
        ("size", c_size_t),
        ("rank", c_int),
        ("method", c_int),
        ("seed", c_uint64),
        ("output", c_char_p),
        ("start", c_int),
        ("start_model", c_void_p),
        ("passes", c_int),
        ("samples", c_int64),
        ("fit_samples", c_int64),
        ("max_iterations", c_int64),
        ("tolerance", c_double),
        ("patience", c_int),
        ("target_fit", c_double),
        ("transform", c_int),
        ("nonnegative", c_uint32),
        ("starts", c_int),
        ("last_rank", c_int),
        ("ridge", c_double),
        ("smooth", Strengths),
        ("sparse", Strengths),
        ("fixed", c_uint32),
        ("unimodal", c_uint32),
        ("orthogonal", c_uint32),
        ("center", c_uint32),
        ("scale", c_uint32),
        ("split_half", c_uint32),
        ("no_excerpts", c_bool),
    )


class cpr_project_options(Sized):
    _fields_ = (
        ("size", c_size_t),
        ("mode", c_char_p),
        ("output", c_char_p),
        ("unconstrained", c_bool),
    )


class cpr_report_options(Sized):
    _fields_ = (
        ("size", c_size_t),
        ("title", c_char_p),
        ("mode_names", POINTER(c_char_p)),
        ("n_mode_names", c_int),
        ("labels_path", c_char_p),
        ("label_mode", c_int),
        ("label_mode_name", c_char_p),
        ("sample_mode", c_char_p),
        ("image", c_char_p),
        ("data", c_void_p),
        ("labels", POINTER(c_char_p)),
        ("n_labels", c_size_t),
    )


class cpr_synth_options(Sized):
    _fields_ = (
        ("size", c_size_t),
        ("order", c_int),
        ("shape", Shape),
        ("rank", c_int),
        ("collinearity", c_double),
        ("noise", c_double),
        ("dtype", c_char_p),
        ("seed", c_uint64),
        ("truth_path", c_char_p),
    )


def _load() -> ctypes.CDLL:
    status, pointer, text, reals = c_int, c_void_p, c_char_p, POINTER(c_double)
    # The result, then the arguments.
    signatures: dict[str, tuple[Any, ...]] = {
        "cpr_version": (text,),
        "cpr_session_open": (status, pointer, pointer),
        "cpr_session_close": (None, pointer),
        "cpr_session_error": (text, pointer),
        "cpr_session_can_resume": (c_bool, pointer),
        "cpr_tensor_open": (status, pointer, pointer, pointer),
        "cpr_tensor_wrap": (status, pointer, pointer, pointer, pointer),
        "cpr_tensor_from_callback": (status, pointer, pointer, pointer, pointer),
        "cpr_tensor_close": (None, pointer),
        "cpr_tensor_describe": (None, pointer, pointer),
        "cpr_tensor_mode": (pointer, pointer, c_int),
        "cpr_tensor_read": (status, pointer, pointer, pointer, pointer, pointer),
        "cpr_tensor_find_mode": (status, pointer, text, text, pointer),
        "cpr_mode_describe": (None, pointer, pointer),
        "cpr_mode_part": (pointer, pointer, c_int),
        "cpr_mode_value": (c_double, pointer, c_int64),
        "cpr_mode_label": (text, pointer, c_int64, pointer),
        "cpr_import": (status, pointer, text, pointer),
        "cpr_mix": (status, pointer, text, pointer),
        "cpr_verify": (status, pointer, pointer),
        "cpr_export": (status, pointer, text, pointer),
        "cpr_synth": (status, pointer, pointer, text),
        "cpr_is_model": (c_bool, text),
        "cpr_model_coherence": (status, pointer, pointer, pointer),
        "cpr_model_load": (status, pointer, text, pointer),
        "cpr_model_create": (status, pointer, c_int, pointer, c_int, pointer, pointer, pointer),
        "cpr_model_export": (status, pointer, text, pointer),
        "cpr_model_close": (None, pointer),
        "cpr_model_order": (c_int, pointer),
        "cpr_model_rank": (c_int, pointer),
        "cpr_model_size": (c_int64, pointer, c_int),
        "cpr_model_mode": (pointer, pointer, c_int),
        "cpr_model_find_mode": (status, pointer, text, text, pointer),
        "cpr_model_weights": (reals, pointer),
        "cpr_model_factor": (reals, pointer, c_int),
        "cpr_model_residuals": (reals, pointer, c_int),
        "cpr_model_stability": (reals, pointer),
        "cpr_model_split_half": (reals, pointer),
        "cpr_model_group": (c_int, pointer, c_int),
        "cpr_model_offsets": (reals, pointer, c_int),
        "cpr_model_scales": (reals, pointer, c_int),
        "cpr_model_leverage": (reals, pointer, c_int),
        "cpr_model_excerpt": (reals, pointer, c_int, pointer, pointer),
        "cpr_model_record": (text, pointer),
        "cpr_fit": (status, pointer, pointer, pointer, pointer),
        "cpr_fit_ranks": (status, pointer, pointer, pointer),
        "cpr_ranks_count": (c_int, pointer),
        "cpr_ranks_model": (pointer, pointer, c_int, pointer),
        "cpr_ranks_suggestion": (c_int, pointer, pointer),
        "cpr_ranks_close": (None, pointer),
        "cpr_eval": (status, pointer, pointer, pointer),
        "cpr_project": (status, pointer, pointer, pointer, pointer, pointer),
        "cpr_score": (status, pointer, pointer, pointer),
        "cpr_report": (status, pointer, pointer, c_size_t, text, pointer),
    }
    # It is loaded privately, so that its BLAS and NumPy's never see each other's symbols.
    loaded = ctypes.CDLL(str(Path(__file__).with_name("libcprand.so")), ctypes.RTLD_LOCAL)
    for name, (result, *arguments) in signatures.items():
        function = getattr(loaded, name)
        function.restype, function.argtypes = result, arguments
    return loaded


library = _load()
