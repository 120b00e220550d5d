# The man page and the shell's completion come from the tables that parse the command line.
include(GNUInstallDirs)

function(generate program file)
  add_executable(${program} ${program}.c)
  target_link_libraries(${program} PRIVATE cprand_cli)
  add_custom_command(OUTPUT ${file} COMMAND ${program} > ${file} DEPENDS ${program})
  add_custom_target(${program}_file ALL DEPENDS ${file})
  install(FILES ${CMAKE_CURRENT_BINARY_DIR}/${file} ${ARGN})
endfunction()

generate(man_page cprand.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
generate(completion cprand.bash DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions
         RENAME cprand)
