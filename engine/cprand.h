/* cprand: CP decomposition of dense tensors larger than memory.
 *
 * Work happens in a session, which holds the memory budget, the callbacks and the last error.
 * A session and the handles made from it serve one thread at a time; separate sessions are
 * independent. Close the handles before their session. Closing NULL is harmless; no other pointer
 * may be NULL unless its comment says so.
 *
 * Every struct that the caller owns starts with its own size, so that it can grow. Declare one
 * with CPR_INIT and set what you need: zero means the default in every field that has one.
 *
 *     cpr_fit_options options = CPR_INIT(cpr_fit_options);
 *     options.rank = 10;
 *
 * On failure a call leaves its outputs untouched, unless it says otherwise, and no partial file.
 * The library never prints, exits or installs a signal handler. Messages name options as the
 * program spells them: --memory for `memory_bytes`. */
#ifndef CPRAND_H
#define CPRAND_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define CPR_API __attribute__((visibility("default")))
/* clang-format off */
#define CPR_INIT(type) {.size = sizeof(type)}
/* clang-format on */

/* For options in which 0 is a value of its own: asks for 0 rather than the default. */
#define CPR_ZERO (-1)

#define CPR_MAX_ORDER 16
#define CPR_MAX_RANK 1000
#define CPR_MAX_MODELS 256 /* ranks times starts, in one call */

typedef enum cpr_status {
    CPR_OK = 0,
    CPR_EUSAGE = 1,    /* the call itself is wrong */
    CPR_EINPUT = 2,    /* the data cannot be used: its size, its format, an infinity */
    CPR_ECORRUPT = 3,  /* a file is damaged or cut short */
    CPR_EIO = 4,       /* the system refused a read or a write */
    CPR_ENOMEM = 5,    /* the budget or the machine has too little memory */
    CPR_EEXIST = 6,    /* an output is in the way, or another process is writing it */
    CPR_ECANCELLED = 7 /* the progress callback asked to stop */
} cpr_status;

/* "major.minor.patch". */
CPR_API const char *cpr_version(void);
/* The instruction set in use: "avx512", "avx2" or "portable". */
CPR_API const char *cpr_instruction_set(void);

/* The name of input format number `index`, or NULL past the last. *package is set to what it
 * needs if this build leaves it out, and otherwise to NULL. `package` may be NULL. */
CPR_API const char *cpr_input_format(int index, const char **package);

/* ---- Sessions ---- */

typedef struct cpr_session cpr_session;

typedef enum cpr_io { CPR_IO_AUTO, CPR_IO_URING, CPR_IO_MMAP, CPR_IO_PREAD } cpr_io;

typedef struct cpr_progress {
    const char *phase; /* a few words, such as "measuring the exact fit" */
    const char *unit;  /* "bytes" or "iterations" */
    uint64_t done;
    uint64_t total; /* 0 if unknown; iterations may end before it */
    double fit;     /* the latest fit or estimate, NaN if there is none */
} cpr_progress;

typedef enum cpr_level { CPR_NOTE, CPR_WARNING } cpr_level;

/* Merges each of `count` elements of earlier processes into the same element of later ones. */
typedef void cpr_merge(const void *earlier, void *later, size_t count, void *state);

/* Lets several processes share the passes and the starts of cpr_fit(), cpr_fit_ranks(), cpr_eval()
 * and cpr_project(), as cprand-mpi does. All make the same calls, from opening their sessions to
 * closing them, on files that all can read. Process 0 writes the output, and only its models are
 * sure to have excerpts. A call that fails in one fails in all, though the others may have set
 * their outputs. Calls that write other files are refused. Each session's cost is its own.
 *
 * Both functions are called by all processes at once, on the calling thread, with at most 16 MiB.
 * They do not return if they fail. */
typedef struct cpr_peers {
    size_t size;
    int count, index;   /* of the processes, and of this one */
    int n_on_machine;   /* that share this one's memory and cores, for the defaults; itself too */
    uint64_t own_bytes; /* resident for the sake of these functions; the same in all processes */
    /* Leaves the merged values of all in process 0's `values`. It merges them in the order of the
     * processes, and groups them the same way each time. */
    void (*reduce)(void *values, size_t count, size_t element_bytes, cpr_merge *merge, void *state,
                   void *user);
    void (*broadcast)(void *values, size_t bytes, int from, void *user);
    void *user;
} cpr_peers;

typedef struct cpr_settings {
    size_t size;
    /* Cap on what the session adds to the process's resident memory, this library's code included.
     * Default: half of what is available, container limits included. */
    uint64_t memory_bytes;
    int threads; /* default: all usable cores; past two, one for each 32 MiB of the cap */
    cpr_io io;
    bool force; /* replace existing outputs; an input is never replaced */
    /* The library may change settings of the whole process for good: it stops OpenBLAS's idle
     * threads, and keeps malloc from hoarding HDF5's buffers, which could break the cap above. */
    bool owns_process;
    /* Fitting or projecting to an output, importing and mixing take checkpoints beside that output,
     * unless the tensor is a pipe or an array. One that finds a checkpoint needs `resume` or
     * `force`. */
    bool resume;
    bool no_checkpoints;
    double checkpoint_seconds; /* default: for under 2% of the time; CPR_ZERO: at every chance */
    /* Callbacks run on the calling thread. `on_progress` is called about ten times a second in
     * long work; returning false cancels it, after a checkpoint. */
    bool (*on_progress)(const cpr_progress *progress, void *user);
    void (*on_message)(cpr_level level, const char *text, void *user);
    void *user;
    const cpr_peers *peers; /* NULL for a process that works alone */
} cpr_settings;

/* `settings` may be NULL. Fails with CPR_EUSAGE for a value out of range, or CPR_ENOMEM. */
CPR_API cpr_status cpr_session_open(const cpr_settings *settings, cpr_session **session);
CPR_API void cpr_session_close(cpr_session *session);
/* Why the last call failed, and the fix. Valid until the next call in this session. */
CPR_API const char *cpr_session_error(const cpr_session *session);

/* Whether the last call failed or was cancelled and left a checkpoint. */
CPR_API bool cpr_session_can_resume(const cpr_session *session);

/* What the last call in a session cost. */
typedef struct cpr_cost {
    size_t size;
    double passes; /* data read, before compression, as a multiple of the tensor's size */
    uint64_t bytes_read;
    uint64_t bytes_written;
    double seconds;
    const char *io; /* the back end: "uring", "mmap", "pread", "stream", "memory", "none" */
} cpr_cost;

CPR_API void cpr_session_cost(const cpr_session *session, cpr_cost *cost);

/* ---- Names ---- */

/* What an input says about one of its modes. It lasts as long as the tensor or the model that it
 * came from, or for a pipe until that is read. NULL stands for a mode of which nothing is known. */
typedef struct cpr_mode cpr_mode;

typedef enum cpr_coordinate_kind {
    CPR_COORDINATES_NONE,
    CPR_COORDINATES_NUMBERS,
    CPR_COORDINATES_DATES,
    CPR_COORDINATES_LABELS
} cpr_coordinate_kind;

typedef struct cpr_mode_info {
    size_t size;
    const char *name, *unit; /* each may be NULL */
    int64_t length;
    cpr_coordinate_kind coordinates;
    const char *calendar; /* of dates, by the CF conventions' name */
    int n_parts;          /* the modes that it was merged from, or 0 */
} cpr_mode_info;

CPR_API void cpr_mode_describe(const cpr_mode *mode, cpr_mode_info *info);
/* Slowest first. */
CPR_API const cpr_mode *cpr_mode_part(const cpr_mode *mode, int part);
/* The number at an index, or its date in seconds since 1970 in the mode's calendar; or NaN. */
CPR_API double cpr_mode_value(const cpr_mode *mode, int64_t index);
/* The label at an index, or its date, which is written into `buffer`; or NULL. */
#define CPR_DATE_BYTES 32
CPR_API const char *cpr_mode_label(const cpr_mode *mode, int64_t index,
                                   char buffer[CPR_DATE_BYTES]);

/* What the caller knows of one mode of an input. It is copied. */
typedef struct cpr_mode_description {
    size_t size;
    const char *name, *unit; /* each may be NULL */
    cpr_coordinate_kind coordinates;
    int64_t length;            /* of the array below, which must be the mode's size */
    const double *values;      /* numbers or dates, as from cpr_mode_value() */
    const char *const *labels; /* or these */
    const char *calendar;      /* of dates; NULL for the standard one */
} cpr_mode_description;

/* ---- Tensors ---- */

typedef struct cpr_tensor cpr_tensor;

/* What the rows that a long table lacks stand for. */
typedef enum cpr_absent { CPR_ABSENT_AUTO, CPR_ABSENT_ZERO, CPR_ABSENT_MISSING } cpr_absent;
/* Whether a table in text is a matrix, or has keys and a value on each row. */
typedef enum cpr_table { CPR_TABLE_AUTO, CPR_TABLE_MATRIX, CPR_TABLE_LONG } cpr_table;
/* Whether its first row and its first column hold labels instead of values. */
typedef enum cpr_header {
    CPR_HEADER_AUTO,
    CPR_HEADER_NONE,
    CPR_HEADER_ROW,
    CPR_HEADER_COLUMN,
    CPR_HEADER_BOTH
} cpr_header;

typedef struct cpr_input {
    size_t size;
    const char *path; /* a file in any format, a folder, or "-" for standard input */
    /* Instead of `path`: files of one shape, to stack along a new first mode in natural order. */
    const char *const *paths;
    size_t n_paths;
    const char *variable; /* the array in a file that holds several */
    char decimal_mark;    /* of text, '.' or ',', where its content leaves that open */
    /* A headerless dump needs `order`, `shape` and `dtype`. The first size may be -1. */
    int order;
    int64_t shape[CPR_MAX_ORDER];
    const char *dtype; /* u8 i8 u16 i16 u32 i32 u64 i64 f16 f32 f64, or NumPy's name */
    bool fortran_order;
    bool big_endian;
    uint64_t offset_bytes;
    /* NaN is always a missing entry. So are these, if given: */
    bool has_missing_value;
    double missing_value;
    /* An array in which nonzero means missing. It broadcasts to the input's shape as in NumPy,
     * after joining and before the other shaping. */
    const char *mask_path;
    cpr_absent absent;
    bool as_stored; /* leave out the file's own scale, offset, fill values and mask */
    /* Shaping, in this order. MODE is a number from 0, or the mode's name. */
    const char *join;          /* MODE: put the files end to end along it, instead of stacking */
    bool keep_order;           /* of `paths` */
    const char *const *select; /* "MODE=A:B" or "MODE=A:B:STEP": a range, as Python reads it */
    size_t n_select;
    const char *const *bin; /* "MODE=K": means of K neighbours, over those not missing */
    size_t n_bin;
    int reshape_order;
    int64_t reshape[CPR_MAX_ORDER]; /* as NumPy's reshape in C order; one size may be -1 */
    /* For the modes of the result. NULL or "" keeps the name that the input gives. */
    const char *const *mode_names;
    int n_mode_names;
    /* Of a table in text, where its content leaves that open. */
    cpr_table table;
    cpr_header header;
    /* The input's modes before any shaping, in place of what it says itself; NULL keeps one. */
    const cpr_mode_description *const *modes;
    int n_modes;
    /* Instead of `mask_path`: a tensor of this session, which must outlive the new one. Unless that
     * is a file or has an identity, jobs take no checkpoints. */
    cpr_tensor *mask;
} cpr_input;

typedef struct cpr_tensor_info {
    size_t size;
    const char *format; /* "store", "npy", "hdf5", "raw", "stack", "memory" and so on */
    const char *dtype;
    int order;
    int64_t shape[CPR_MAX_ORDER]; /* -1 where a pipe's length is not known yet */
    uint64_t data_bytes;          /* before compression */
    /* The rest is set for a store alone. */
    bool is_store;
    int format_version;
    double norm;
    uint64_t missing;
    uint64_t file_bytes;
    uint64_t summary_bytes;
    int64_t chunk_shape[CPR_MAX_ORDER];
    uint64_t n_chunks;
    uint64_t n_compressed_chunks;
    uint64_t fit_entries;
    uint64_t bank_fibers[CPR_MAX_ORDER];
    int64_t sketch_rows[CPR_MAX_ORDER]; /* of each mode's mixing matrix; 0 without a sketch */
    const char *transform;              /* "wht", "dct" or "fft"; NULL unless the store is mixed */
    uint64_t mix_seed;
    const char *mixed_from; /* valid while the tensor is open */
} cpr_tensor_info;

/* Reads the header alone. The format is told by content. */
CPR_API cpr_status cpr_tensor_open(cpr_session *session, const cpr_input *input,
                                   cpr_tensor **tensor);
/* Wraps a contiguous array without a copy. `layout` gives its order, shape, dtype and
 * fortran_order. The array must outlive the handle and stay unchanged. */
CPR_API cpr_status cpr_tensor_wrap(cpr_session *session, const cpr_input *layout,
                                   const void *values, cpr_tensor **tensor);

typedef struct cpr_callback {
    size_t size;
    /* Fills `values` with a box of the tensor, densely, in the layout's dtype and order of storage.
     * `start` and `extent` are by mode. It runs on any thread, and must give the same values each
     * time. Returning false fails the call in progress with CPR_EIO. */
    bool (*read)(const int64_t *start, const int64_t *extent, void *values, void *user);
    void *user;
    int64_t block_shape[CPR_MAX_ORDER]; /* if set, boxes are made of whole blocks of this shape */
    bool is_parallel;                   /* several reads may run at once */
    uint64_t working_bytes;             /* what the reads need, to be counted against the cap */
    /* If not 0, jobs take checkpoints. It must then differ whenever the values may. */
    uint64_t identity;
} cpr_callback;

/* A tensor that the caller reads, about a megabyte at a time. `layout` is as above. */
CPR_API cpr_status cpr_tensor_from_callback(cpr_session *session, const cpr_input *layout,
                                            const cpr_callback *callback, cpr_tensor **tensor);
CPR_API void cpr_tensor_close(cpr_tensor *tensor);
CPR_API void cpr_tensor_describe(const cpr_tensor *tensor, cpr_tensor_info *info);
CPR_API const cpr_mode *cpr_tensor_mode(const cpr_tensor *tensor, int mode);
/* The mode that `text` stands for: a number from 0, or its name. A failure lists the modes, and
 * says that `option`, which may be NULL, asked for it. */
CPR_API cpr_status cpr_tensor_find_mode(const cpr_tensor *tensor, const char *option,
                                        const char *text, int *mode);

/* Reads `count` fibers along `mode` in one sweep that skips the chunks they miss. Fiber j runs
 * through the entry indices[j * order ...] (the index for `mode` is ignored), and is written to
 * values[j * shape[mode] ...]. */
CPR_API cpr_status cpr_tensor_read_fibers(cpr_tensor *tensor, int mode, const int64_t *indices,
                                          size_t count, double *values);

/* Reads the entries start + i * step, for i below `count`, in one sweep that skips the chunks they
 * miss. The three arrays are by mode, and `step` may be NULL for all 1. `values` gets them in C
 * order and in the tensor's dtype. A mixed store is unmixed into a temporary file at the first
 * read. */
CPR_API cpr_status cpr_tensor_read(cpr_tensor *tensor, const int64_t *start, const int64_t *count,
                                   const int64_t *step, void *values);

typedef enum cpr_compress { CPR_COMPRESS_AUTO, CPR_COMPRESS_NONE, CPR_COMPRESS_ZSTD } cpr_compress;

typedef struct cpr_import_options {
    size_t size;
    cpr_compress compress;
    uint64_t seed;                      /* for the summary's samples */
    int64_t chunk_shape[CPR_MAX_ORDER]; /* one size for each mode, or all zero */
} cpr_import_options;

/* Writes a store, reading the tensor once. `options` may be NULL. */
CPR_API cpr_status cpr_import(cpr_tensor *tensor, const char *path,
                              const cpr_import_options *options);

/* wht is the default. dct and fft round to float32. */
typedef enum cpr_transform {
    CPR_TRANSFORM_AUTO,
    CPR_TRANSFORM_WHT,
    CPR_TRANSFORM_DCT,
    CPR_TRANSFORM_FFT
} cpr_transform;

typedef struct cpr_mix_options {
    size_t size;
    cpr_transform transform;
    uint64_t seed;
} cpr_mix_options;

/* Writes a store of the tensor with random signs and the transform applied in every mode. Values
 * and models from it are in the original basis, and values are f32 or f64. It cannot be mixed again
 * or given missing entries, its models have no residuals, and only fft allows `nonnegative`.
 * `options` may be NULL. */
CPR_API cpr_status cpr_mix(cpr_tensor *tensor, const char *path, const cpr_mix_options *options);

/* Checks every byte of a store. Each damaged part is reported as a CPR_WARNING message and
 * counted in *n_damaged, which is set on CPR_ECORRUPT too. */
CPR_API cpr_status cpr_verify(cpr_tensor *store, uint64_t *n_damaged);

typedef enum cpr_order { CPR_ORDER_AUTO, CPR_ORDER_C, CPR_ORDER_FORTRAN } cpr_order;

typedef struct cpr_export_options {
    size_t size;
    cpr_order order; /* by default C, but a .npy keeps Fortran order if the tensor has it */
    int padding;     /* ignored */
    bool labels;     /* a model's .csv files get a header row, and first columns of coordinates */
    /* These, up to `shape`, are for a model. */
    const int *components; /* those to keep, counted from 0; NULL for all */
    size_t n_components;
    const char *const *select; /* ranges, as in cpr_input */
    size_t n_select;
    cpr_tensor *residual_of; /* writes this tensor less the model's, instead */
    int64_t *shape;          /* optional: gets the selection's size in each mode */
    const char *dtype;       /* "f32" or "f64", to convert a tensor's values; or NULL */
} cpr_export_options;

/* Writes the tensor in its own element type, in the format that `path` ends in: .npy; .raw, .bin or
 * .dat (a little-endian dump); .tif, .tiff or .btf (BigTIFF); or .nc. `options` may be NULL. */
CPR_API cpr_status cpr_export(cpr_tensor *tensor, const char *path,
                              const cpr_export_options *options);

/* ---- Models ---- */

/* Weights in descending order, and factors with unit columns. In every mode but the last, each
 * column's entry of largest magnitude is positive; the last mode carries the sign. If that mode was
 * kept non-negative, the last free mode does. A projection, or a fit with fixed modes, keeps the
 * order and the signs of the model that it was given instead. */
typedef struct cpr_model cpr_model;

/* Whether the file at `path` holds a model rather than a tensor. */
CPR_API bool cpr_is_model(const char *path);
/* Reads a .npz, or Tensor Toolbox's text ktensor. */
CPR_API cpr_status cpr_model_load(cpr_session *session, const char *path, cpr_model **model);
/* Copies and normalizes. factors[n] is column-major, as from cpr_model_factor(). NULL weights are
 * all 1. */
CPR_API cpr_status cpr_model_create(cpr_session *session, int order, const int64_t *shape, int rank,
                                    const double *weights, const double *const *factors,
                                    cpr_model **model);
CPR_API cpr_status cpr_model_save(const cpr_model *model, const char *path);
/* Writes the format that `path` ends in: .npz; .mat (v5); .ktensor, .tns or .txt (Tensor Toolbox's
 * text); or .csv, for which x.csv stands for x_weights.csv, x_factor_0.csv and so on. In the
 * formats of cpr_export() it writes the model's tensor or the residual, in float64 (float32 in a
 * TIFF) and in the data's own units. Chosen components get no offsets. `options` may be NULL. */
CPR_API cpr_status cpr_model_export(const cpr_model *model, const char *path,
                                    const cpr_export_options *options);
CPR_API void cpr_model_close(cpr_model *model);

CPR_API int cpr_model_order(const cpr_model *model);
CPR_API int cpr_model_rank(const cpr_model *model);
CPR_API int64_t cpr_model_size(const cpr_model *model, int mode);
/* As cpr_tensor_mode() and cpr_tensor_find_mode(). A fit gives its model the tensor's names. */
CPR_API const cpr_mode *cpr_model_mode(const cpr_model *model, int mode);
CPR_API cpr_status cpr_model_find_mode(const cpr_model *model, const char *option, const char *text,
                                       int *mode);
CPR_API const double *cpr_model_weights(const cpr_model *model);
/* Column-major: entry (i, r) is at [r * cpr_model_size(model, mode) + i]. */
CPR_API const double *cpr_model_factor(const cpr_model *model, int mode);
/* The norm of the model's residual in each slice of a mode; NULL if the model has none. */
CPR_API const double *cpr_model_residuals(const cpr_model *model, int mode);
/* For each component, 0 to 1: how well the other starts reproduce it, and the congruence of its two
 * halves. NULL if that was not measured. */
CPR_API const double *cpr_model_stability(const cpr_model *model);
CPR_API const double *cpr_model_split_half(const cpr_model *model);
/* A component should reach this in both to be trusted. */
#define CPR_TRUSTED 0.95
/* Components with the same number, from 1, can be rotated among themselves, so that only their sum
 * means something. 0 for one that stands alone. */
CPR_API int cpr_model_group(const cpr_model *model, int component);
/* The factors model (X - the sum of the offsets) / the scales. The offsets of a centred mode have
 * the tensor's shape with size 1 in that mode, in C order. A scaled mode has a scale for each
 * index. NULL for other modes. */
CPR_API const double *cpr_model_offsets(const cpr_model *model, int mode);
CPR_API const double *cpr_model_scales(const cpr_model *model, int mode);
/* Of each new sample of a projection, among those that the model was fitted to; or NULL. */
CPR_API const double *cpr_model_leverage(const cpr_model *model, int mode);
/* One of the arrays, numbered from 0 and below CPR_MAX_ORDER, in which a model keeps slices of its
 * data for the report; or NULL. It is for copying: what they hold is the report's own business.
 * `shape` has room for CPR_MAX_ORDER sizes. */
CPR_API const double *cpr_model_excerpt(const cpr_model *model, int number, int *order,
                                        int64_t *shape);
/* The record of the run that made the model, as a JSON object; NULL if it has none. */
CPR_API const char *cpr_model_record(const cpr_model *model);

/* Sets, for each mode, the factor's coherence (its largest leverage score), and the product of the
 * other modes' coherences, which bounds that of the mode's Khatri-Rao product. Uniform sampling
 * needs more fibers the larger that bound is. */
CPR_API cpr_status cpr_model_coherence(const cpr_model *model, double *coherence, double *bound);

/* ---- Fitting ---- */

typedef enum cpr_method {
    CPR_METHOD_AUTO,
    CPR_METHOD_ALS,
    CPR_METHOD_RAND,
    CPR_METHOD_MIX
} cpr_method;
typedef enum cpr_start { CPR_START_AUTO, CPR_START_RANDOM, CPR_START_HOSVD } cpr_start;

#define CPR_ALL_MODES UINT32_MAX
#define CPR_RIDGE_AUTO (-2)
#define CPR_STRENGTH_AUTO (-2)

typedef struct cpr_fit_options {
    size_t size;
    int rank;
    cpr_method method;
    uint64_t seed;
    const char *output; /* if set, claimed before any long work, and the model is saved there */
    cpr_start start;
    const cpr_model *start_model; /* overrides `start` */
    /* Most passes that auto may spend on a store. CPR_ZERO: the summary alone, or for rand and mix
     * no exact fit. */
    int passes;
    int64_t samples;         /* fibers for each solve */
    int64_t fit_samples;     /* entries behind the fit estimate */
    int64_t max_iterations;  /* or CPR_ZERO */
    double tolerance;        /* on the change in fit; CPR_ZERO turns the rule off */
    int patience;            /* iterations without a better fit; CPR_ZERO turns the rule off */
    double target_fit;       /* stop on reaching it */
    cpr_transform transform; /* for CPR_METHOD_MIX, if the tensor is not mixed yet */
    uint32_t
        nonnegative; /* bit n keeps the factor of mode n from being negative; or CPR_ALL_MODES */
    int starts;      /* how many to try at each rank, sharing their passes; the best is kept */
    int last_rank;   /* for cpr_fit_ranks() */
    /* The c of the objective log ||X - M||^2 + c (sum of squared weights) / ||X||^2, up to 1. By
     * default CPR_RIDGE_AUTO for the method auto, and CPR_ZERO for the others. */
    double ridge;
    /* By mode, the strength of a penalty on second differences, and of one on magnitudes: positive,
     * or CPR_STRENGTH_AUTO. They do not depend on the data's scale. */
    double smooth[CPR_MAX_ORDER], sparse[CPR_MAX_ORDER];
    /* The rest have a bit for each mode, as `nonnegative` has. */
    uint32_t fixed; /* held as `start_model` has them */
    uint32_t unimodal;
    uint32_t orthogonal; /* one mode at most, as for `scale` and `split_half` */
    uint32_t center;     /* the mean across each is subtracted */
    uint32_t scale;      /* then each slice of this one gets a root mean square of 1 */
    uint32_t split_half; /* two halves of its indices are fitted too, and compared */
    /* Keeps the two slices of the data that the report shows out of the model. */
    bool no_excerpts;
} cpr_fit_options;

typedef struct cpr_fit_report {
    size_t size;
    double fit; /* 1 - ||X - M|| / ||X|| for the model returned */
    bool fit_is_exact;
    double fit_standard_error; /* of an estimate; 0 when exact */
    const char *method;
    int64_t iterations;
    /* "tolerance", "patience", "target_fit", "max_iters", "passes", or "stalled" if updates
     * stopped gaining short of what the samples promised, or at a model of zeros */
    const char *stop_reason;
    bool converged; /* false if a cap ended the run, or the model is worse than its samples said */
    int64_t resumed_from_iteration;
    int64_t samples; /* fibers for each solve at the end; 0 for exact solves or the summary's */
    int rank;
    uint64_t missing;   /* entries, which the fit leaves out */
    bool is_degenerate; /* two or more components largely cancel each other */
    /* These need several starts or ranks, and are NaN where they were not measured. */
    double agreement;        /* the other starts' mean score against this one */
    double held_out_error;   /* relative, on entries left out of a second fit */
    double core_consistency; /* 100 at best */
    double cancellation;     /* the sum of the squared weights over the model's squared norm */
    double ridge;            /* the c that was used at the end */
} cpr_fit_report;

/* `model` and `report` may each be NULL. If cancelled, it saves the best model so far to the
 * output, with "finished": false in its record. */
CPR_API cpr_status cpr_fit(cpr_tensor *tensor, const cpr_fit_options *options, cpr_model **model,
                           cpr_fit_report *report);

/* The best model of each rank from `rank` to `last_rank`. */
typedef struct cpr_ranks cpr_ranks;

/* As cpr_fit(), for all those ranks in the same passes. The output, if any, is a folder, which gets
 * rank_R.npz for each and the table ranks.csv. `ranks` may be NULL. */
CPR_API cpr_status cpr_fit_ranks(cpr_tensor *tensor, const cpr_fit_options *options,
                                 cpr_ranks **ranks);
CPR_API int cpr_ranks_count(const cpr_ranks *ranks);
/* The model stays with `ranks`. NULL if `index` is out of range. `report` may be NULL. */
CPR_API const cpr_model *cpr_ranks_model(const cpr_ranks *ranks, int index, cpr_fit_report *report);
/* The index of the rank that the fits suggest. `reason` may be NULL. */
CPR_API int cpr_ranks_suggestion(const cpr_ranks *ranks, const char **reason);
CPR_API void cpr_ranks_close(cpr_ranks *ranks);

/* The exact fit, in one pass. It warns if the names of the model and the tensor disagree. */
CPR_API cpr_status cpr_eval(cpr_tensor *tensor, const cpr_model *model, double *fit);

typedef struct cpr_project_options {
    size_t size;
    const char *mode;   /* of the samples: a number from 0, or its name */
    const char *output; /* if set, claimed before any long work, and the model is saved there */
    bool unconstrained; /* plain least squares, whatever the model's constraints and penalties */
} cpr_project_options;

typedef struct cpr_project_report {
    size_t size;
    double fit; /* exact, and of the tensor as the model centres and scales it */
    int mode;
    int64_t samples;
    int64_t undetermined; /* samples whose observed entries leave their scores open */
    uint64_t missing;
} cpr_project_report;

/* Fits one mode of `model` to new samples, in one pass, under the model's constraints, centring and
 * scaling, but without the ridge. The tensor may have any size in that mode, or lack it and be one
 * sample. The projection has the model's other factors, in its order and with its signs, and its
 * weights times its factor of that mode are the scores. It has residuals and leverage for that mode
 * alone. `projection` and `report` may each be NULL. */
CPR_API cpr_status cpr_project(cpr_tensor *tensor, const cpr_model *model,
                               const cpr_project_options *options, cpr_model **projection,
                               cpr_project_report *report);

/* The mean, over the components of `truth`, of the absolute product of cosines with their partners
 * in `model`, under the best matching. A component left without a partner counts as 0. */
CPR_API cpr_status cpr_score(const cpr_model *truth, const cpr_model *model, double *score);

typedef struct cpr_report_options {
    size_t size;
    const char *title;
    const char *const *mode_names; /* one for each mode, or none; NULL or "" keeps the model's */
    int n_mode_names;
    const char *labels_path;     /* a text file with a label a line, for the indices of one mode */
    int label_mode;              /* default: the mode whose size matches; CPR_ZERO for mode 0 */
    const char *label_mode_name; /* instead: a number from 0, or a name */
    /* Each of these is a MODE, or for `image` two with a comma, or "none". NULL leaves it open. */
    const char *sample_mode;   /* whose indices are the samples */
    const char *image;         /* the rows and the columns of an image */
    cpr_tensor *data;          /* optional: to draw slices from, rather than from the model's own */
    const char *const *labels; /* instead of `labels_path` */
    size_t n_labels;
} cpr_report_options;

/* Writes one self-contained HTML page on the models of one tensor. Each of `models` is the path of
 * a model, or of a folder from cpr_fit_ranks(). `options` may be NULL. During the call, callbacks
 * included, the calling thread has the C locale. */
CPR_API cpr_status cpr_report(cpr_session *session, const char *const *models, size_t n_models,
                              const char *path, const cpr_report_options *options);

typedef struct cpr_synth_options {
    size_t size;
    int order;
    int64_t shape[CPR_MAX_ORDER];
    int rank;
    double collinearity; /* the cosine between any two columns of a factor, in [0, 1) */
    double noise;        /* ||noise|| / ||signal|| */
    const char *dtype;   /* f32 or f64 (the default) */
    uint64_t seed;
    const char *truth_path; /* if set, the planted model is saved there */
} cpr_synth_options;

/* Writes a tensor with planted factors: a .npy, or a dump as for cpr_export(). */
CPR_API cpr_status cpr_synth(cpr_session *session, const cpr_synth_options *options,
                             const char *path);

#ifdef __cplusplus
}
#endif
#endif
