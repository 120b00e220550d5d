# The tests' own code gains nothing from the time that full optimization takes.
add_compile_options($<$<CONFIG:Release>:-O1>)

pkg_check_modules(CRITERION REQUIRED IMPORTED_TARGET criterion)

file(GLOB test_sources CONFIGURE_DEPENDS kernels/*.c io/*.c engine/*.c)
add_executable(cprand_tests support.c files.c tiny_store.c ${test_sources})
target_link_libraries(cprand_tests PRIVATE cprand_engine PkgConfig::CRITERION m)

add_test(NAME library COMMAND cprand_tests)
set_tests_properties(library PROPERTIES TIMEOUT 600)
# The kernels' own tests try every instruction set, but these use the one that is chosen.
foreach(isa avx2 portable)
  add_test(NAME mixer_${isa} COMMAND cprand_tests --filter "mixer/*")
  set_tests_properties(mixer_${isa} PROPERTIES TIMEOUT 600 ENVIRONMENT CPRAND_ISA=${isa})
endforeach()

if(CPRAND_SANITIZE MATCHES "address")
  # Criterion ignores a worker's exit status once its test has passed, so a leak shows only in the
  # output. The canary leaks on purpose, to prove that the pattern catches one.
  set(sanitizer_report "ERROR: [A-Za-z]+Sanitizer|runtime error:")
  set_tests_properties(library PROPERTIES FAIL_REGULAR_EXPRESSION "${sanitizer_report}")

  add_executable(leak_canary leak_canary.c)
  target_link_libraries(leak_canary PRIVATE PkgConfig::CRITERION)
  add_test(NAME leaks_are_caught COMMAND leak_canary)
  set_tests_properties(leaks_are_caught PROPERTIES TIMEOUT 60
                       PASS_REGULAR_EXPRESSION "${sanitizer_report}")
endif()

add_subdirectory(faults)

# For the tests of cprand-mpi, which preload it.
add_library(failing_read MODULE tools/failing_read.c)
