file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.c)
add_library(cprand_engine STATIC ${sources})
target_link_libraries(cprand_engine PUBLIC cprand_io PkgConfig::JANSSON)

# libcprand.so. The program and the tests link the same objects statically.
add_library(cprand_shared SHARED $<TARGET_OBJECTS:cprand_engine>)
target_link_libraries(cprand_shared PRIVATE cprand_io)
set(exports ${CMAKE_CURRENT_SOURCE_DIR}/exports.map)
target_link_options(cprand_shared PRIVATE LINKER:--version-script=${exports})
set_target_properties(
  cprand_shared
  PROPERTIES OUTPUT_NAME cprand
             EXPORT_NAME cprand
             VERSION ${PROJECT_VERSION}
             SOVERSION ${PROJECT_VERSION_MAJOR}
             PUBLIC_HEADER ${CMAKE_CURRENT_SOURCE_DIR}/cprand.h
             LINK_DEPENDS ${exports}
             LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
