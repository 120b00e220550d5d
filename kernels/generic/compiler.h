/* Compiler hints. Register blocking relies on them: an array of vectors stays in registers only
 * if its function is inlined with constant sizes and its loops are fully unrolled. */
#pragma once

#define NOINLINE static __attribute__((noinline))

/* With a sanitizer's checks on every unrolled copy, one file takes over a minute to compile. */
#if defined(CPRAND_SANITIZED)
#define INLINE static inline
#define UNROLL
#elif defined(__clang__)
#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("clang loop unroll(full)")
#else
#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 16")
#endif
