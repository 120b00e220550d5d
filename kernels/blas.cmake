# Defines cprand_blas: CBLAS and LAPACK, from OpenBLAS if it is there.
add_library(cprand_blas INTERFACE)

find_path(CPRAND_CBLAS_INCLUDE cblas.h PATH_SUFFIXES openblas cblas REQUIRED)
find_path(CPRAND_LAPACK_INCLUDE lapack.h PATH_SUFFIXES openblas lapacke REQUIRED)
target_include_directories(cprand_blas SYSTEM INTERFACE ${CPRAND_CBLAS_INCLUDE}
                                                        ${CPRAND_LAPACK_INCLUDE})

find_library(CPRAND_OPENBLAS openblas)
if(CPRAND_OPENBLAS AND NOT CPRAND_REFERENCE_BLAS)
  set(libraries ${CPRAND_OPENBLAS})
  target_compile_definitions(cprand_blas INTERFACE CPRAND_OPTIMIZED_BLAS)
else()
  # Debian keeps the reference libraries in these subfolders. The names in the main folder are
  # links to whichever implementation the system prefers, so the loader needs the subfolders too.
  find_library(CPRAND_NETLIB_LAPACK lapack PATH_SUFFIXES lapack REQUIRED)
  find_library(CPRAND_NETLIB_BLAS blas PATH_SUFFIXES blas REQUIRED)
  set(libraries ${CPRAND_NETLIB_LAPACK} ${CPRAND_NETLIB_BLAS})
  foreach(library IN LISTS libraries)
    get_filename_component(folder ${library} DIRECTORY)
    target_link_options(cprand_blas INTERFACE "LINKER:-rpath,${folder}")
  endforeach()

  # Other distributions ship the C interface as a library of its own.
  find_library(CPRAND_NETLIB_CBLAS cblas)
  if(CPRAND_NETLIB_CBLAS)
    list(APPEND libraries ${CPRAND_NETLIB_CBLAS})
  endif()
endif()
target_link_libraries(cprand_blas INTERFACE ${libraries})
message(STATUS "CBLAS and LAPACK: ${libraries}")
