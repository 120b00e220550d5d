cmake_minimum_required(VERSION 3.18)
project(cprand VERSION 1.0.0 LANGUAGES C
        DESCRIPTION "CP decomposition of dense tensors larger than memory")

option(CPRAND_TESTS "Build the tests, which need Criterion" OFF)
option(CPRAND_WERROR "Treat warnings as errors" OFF)
option(CPRAND_REFERENCE_BLAS "Use the reference LAPACK and BLAS even if OpenBLAS is there" OFF)
option(CPRAND_FUZZ "Build the fuzz targets with libFuzzer, which needs clang" OFF)
set(CPRAND_SANITIZE "" CACHE STRING "Sanitizers, as for -fsanitize=")

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
endif()
set(CMAKE_C_STANDARD 11)
set(CMAKE_C_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

add_compile_definitions(_GNU_SOURCE CPRAND_VERSION="${PROJECT_VERSION}")
add_compile_options(-Wall -Wextra -Wshadow -Wvla -Wstrict-prototypes -Wmissing-prototypes
                    -fno-math-errno)
if(CPRAND_WERROR)
  add_compile_options(-Werror)
endif()
if(CPRAND_FUZZ)
  set(CPRAND_SANITIZE address,undefined,fuzzer-no-link)
endif()
if(CPRAND_SANITIZE)
  add_compile_options(-fsanitize=${CPRAND_SANITIZE} -fno-sanitize-recover=all
                      -fno-omit-frame-pointer)
  add_link_options(-fsanitize=${CPRAND_SANITIZE})
endif()

find_package(Threads REQUIRED)
find_package(PkgConfig REQUIRED)
pkg_check_modules(JANSSON REQUIRED IMPORTED_TARGET jansson)

# One target for each layer, linked one way: tools, engine, io, kernels.
add_subdirectory(kernels)
add_subdirectory(io)
add_subdirectory(engine)
add_subdirectory(tools)

if(CPRAND_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
if(CPRAND_TESTS OR CPRAND_FUZZ)
  add_subdirectory(tests/fuzz)
endif()
if(CPRAND_TESTS OR CPRAND_SANITIZE STREQUAL "thread")
  add_subdirectory(tests/races)
endif()
