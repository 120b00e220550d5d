# Only this program links to MPI. It is a component of its own, which the .deb leaves out.
option(CPRAND_WITH_MPI "Build cprand-mpi, if MPI is installed" ON)
if(CPRAND_WITH_MPI)
  find_package(MPI QUIET COMPONENTS C)
endif()
if(NOT MPI_C_FOUND)
  message(STATUS "cprand-mpi: left out")
  return()
endif()

include(GNUInstallDirs)
add_executable(cprand-mpi main.c)
target_link_libraries(cprand-mpi PRIVATE cprand_cli MPI::MPI_C)
set_target_properties(cprand-mpi PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}
                                            INSTALL_RPATH_USE_LINK_PATH ON)
install(TARGETS cprand-mpi COMPONENT mpi)
