# The package is laid out whole in the build folder, where PYTHONPATH=build/python finds it.
set(package ${PROJECT_BINARY_DIR}/python/cprand)
file(GLOB modules CONFIGURE_DEPENDS cprand/*.py cprand/py.typed)
add_custom_command(
  OUTPUT ${package}/libcprand.so
  COMMAND ${CMAKE_COMMAND} -E rm -rf ${package}
  COMMAND ${CMAKE_COMMAND} -E make_directory ${package}
  COMMAND ${CMAKE_COMMAND} -E copy ${modules} ${package}
  COMMAND ${CMAKE_COMMAND} -E copy $<TARGET_FILE:cprand_shared> ${package}/libcprand.so
  DEPENDS cprand_shared ${modules})
add_custom_target(cprand_python ALL DEPENDS ${package}/libcprand.so)

if(SKBUILD)
  install(FILES ${package}/libcprand.so DESTINATION cprand)
  install(TARGETS cprand DESTINATION ${SKBUILD_SCRIPTS_DIR})
endif()
