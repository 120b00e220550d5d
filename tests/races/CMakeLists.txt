# Criterion's runner does not start under ThreadSanitizer, so this is a plain program.
add_executable(races races.c ../support.c)
target_link_libraries(races PRIVATE cprand_engine)
target_link_options(races PRIVATE -Wl,--wrap=cpr_report_step)
