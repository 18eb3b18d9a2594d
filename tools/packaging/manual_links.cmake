# The manual links to headers and to source files. Once it is installed, a link to a header leads to
# the installed header, and a link to another source file gives way to that file's name.

get_filename_component(prefix "${CMAKE_INSTALL_PREFIX}/" ABSOLUTE)
cmake_path(ABSOLUTE_PATH weir_manual BASE_DIRECTORY "${prefix}" OUTPUT_VARIABLE manual)
cmake_path(ABSOLUTE_PATH weir_headers BASE_DIRECTORY "${prefix}" OUTPUT_VARIABLE headers)
cmake_path(RELATIVE_PATH headers BASE_DIRECTORY "${manual}/docs")

file(GLOB pages "$ENV{DESTDIR}${manual}/docs/*.md")
foreach(page IN LISTS pages)
  file(READ ${page} text)
  string(REPLACE "](../ipc/include/" "](${headers}/" text "${text}")
  set(source_link "\\]\\(\\.\\./([a-z][^)#]*)[^)]*\\)")
  string(REGEX REPLACE "\\[(`[^]`]*/[^]`]*`)${source_link}" "\\1" text "${text}")
  string(REGEX REPLACE "\\[([^]]*)${source_link}" "\\1 (`\\2` in the source)" text "${text}")
  file(WRITE ${page} "${text}")
endforeach()
