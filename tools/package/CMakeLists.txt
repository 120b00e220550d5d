# What `cmake --install` and `cpack` give.
include(GNUInstallDirs)
include(CMakePackageConfigHelpers)

install(TARGETS cprand)
install(TARGETS cprand_shared EXPORT cprand INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(DIRECTORY ${PROJECT_SOURCE_DIR}/docs DESTINATION ${CMAKE_INSTALL_DOCDIR})
install(FILES ${PROJECT_SOURCE_DIR}/README.md DESTINATION ${CMAKE_INSTALL_DOCDIR})
install(FILES ${PROJECT_SOURCE_DIR}/LICENSE DESTINATION ${CMAKE_INSTALL_DOCDIR} RENAME copyright)

set(cmake_folder ${CMAKE_INSTALL_LIBDIR}/cmake/cprand)
install(EXPORT cprand NAMESPACE cprand:: FILE cprand-config.cmake DESTINATION ${cmake_folder})
write_basic_package_version_file(cprand-config-version.cmake COMPATIBILITY SameMajorVersion)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/cprand-config-version.cmake DESTINATION ${cmake_folder})

# Its paths are relative, since the prefix may be chosen as late as installing.
file(RELATIVE_PATH up_to_prefix ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig ${CMAKE_INSTALL_PREFIX})
file(RELATIVE_PATH include_in_prefix ${CMAKE_INSTALL_PREFIX} ${CMAKE_INSTALL_FULL_INCLUDEDIR})
string(REGEX REPLACE "/$" "" up_to_prefix "${up_to_prefix}")
configure_file(cprand.pc.in cprand.pc @ONLY)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/cprand.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)

# dpkg-shlibdeps finds what is linked. What is loaded when a file needs it is recommended.
get_target_property(loaded cprand_io LOADED_LIBRARIES)
set(recommended "")
foreach(library IN LISTS loaded)
  get_filename_component(file ${library} REALPATH)
  # By name alone, since dpkg knows some files under /lib that are found under /usr/lib.
  get_filename_component(name ${file} NAME)
  execute_process(COMMAND dpkg-query --search */${name} OUTPUT_VARIABLE owner ERROR_QUIET)
  if(owner MATCHES "^([a-z0-9+.-]+):")
    list(APPEND recommended ${CMAKE_MATCH_1})
  endif()
endforeach()
list(JOIN recommended ", " CPACK_DEBIAN_PACKAGE_RECOMMENDS)

set(CPACK_GENERATOR DEB)
# Without cprand-mpi, which would make the package depend on one MPI.
set(CPACK_INSTALL_CMAKE_PROJECTS "${PROJECT_BINARY_DIR};${PROJECT_NAME};Unspecified;/")
set(CPACK_STRIP_FILES ON)
set(CPACK_PACKAGE_CONTACT "The cprand authors")
set(CPACK_PACKAGE_DESCRIPTION "The cprand program, its C library and header, and the manual.")
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION science)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS_POLICY ">=")
include(CPack)
