include(${CMAKE_CURRENT_LIST_DIR}/blas.cmake)

file(GLOB sources CONFIGURE_DEPENDS *.c portable/*.c)
add_library(cprand_kernels STATIC ${sources})
target_include_directories(cprand_kernels PUBLIC ${PROJECT_SOURCE_DIR})
pkg_check_modules(KISSFFT REQUIRED IMPORTED_TARGET kissfft-float)
target_link_libraries(cprand_kernels PUBLIC cprand_blas PkgConfig::KISSFFT Threads::Threads m)
if(CPRAND_SANITIZE)
  target_compile_definitions(cprand_kernels PRIVATE CPRAND_SANITIZED)
endif()

# Only these folders get the wider instructions, so the library starts on any processor.
function(add_instruction_set folder)
  file(GLOB sources CONFIGURE_DEPENDS ${folder}/*.c)
  target_sources(cprand_kernels PRIVATE ${sources})
  set_source_files_properties(${sources} PROPERTIES COMPILE_OPTIONS "${ARGN}")
endfunction()

if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|AMD64|amd64)$")
  set(avx2_flags -mavx2 -mfma -mf16c -mtune=skylake)
  add_instruction_set(avx2 ${avx2_flags})
  add_instruction_set(avx512 ${avx2_flags} -mavx512f -mavx512dq -mavx512bw -mavx512vl
                      -mprefer-vector-width=512)
  target_compile_definitions(cprand_kernels PRIVATE CPRAND_X86_KERNELS)
endif()
