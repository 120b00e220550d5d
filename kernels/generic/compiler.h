/* Compiler hints. Register blocking relies on them: an array of vectors stays in registers only
 * if its function is inlined with constant sizes and its loops are fully unrolled. */
#pragma once

#define INLINE static inline __attribute__((always_inline))
#define NOINLINE static __attribute__((noinline))

#ifdef __clang__
#define UNROLL _Pragma("clang loop unroll(full)")
#else
#define UNROLL _Pragma("GCC unroll 16")
#endif
