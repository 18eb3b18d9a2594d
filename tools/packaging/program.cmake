# Installs the program and its manual, and describes the Debian package.

install(TARGETS weir_program)
install(FILES ${PROJECT_BINARY_DIR}/share/weir.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
install(FILES ${PROJECT_BINARY_DIR}/share/weir.bash RENAME weir
  DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
install(FILES README.md DESTINATION ${CMAKE_INSTALL_DATADIR}/doc/weir)
install(DIRECTORY docs DESTINATION ${CMAKE_INSTALL_DATADIR}/doc/weir)
install(CODE "set(weir_manual [[${CMAKE_INSTALL_DATADIR}/doc/weir]])
  set(weir_headers [[${CMAKE_INSTALL_INCLUDEDIR}]])")
install(SCRIPT ${CMAKE_CURRENT_LIST_DIR}/manual_links.cmake)

# These name fixed paths and a user, so only the package has them.
set(debian ${CMAKE_CURRENT_LIST_DIR}/debian)
install(FILES ${debian}/weir.service DESTINATION /lib/systemd/system
  COMPONENT debian EXCLUDE_FROM_ALL)
install(FILES ${debian}/weir.toml DESTINATION /etc/weir COMPONENT debian EXCLUDE_FROM_ALL)
install(SCRIPT ${debian}/compress_manual.cmake COMPONENT debian EXCLUDE_FROM_ALL)

if(NOT PROJECT_IS_TOP_LEVEL)
  return()
endif()
set(CPACK_GENERATOR DEB)
set(CPACK_VERBATIM_VARIABLES ON)
set(CPACK_PACKAGE_NAME weir)
set(CPACK_PACKAGE_CONTACT "The Weir project <root@localhost>" CACHE STRING "The package's maintainer")
set(CPACK_PACKAGE_DESCRIPTION [[
Processes on one host attach to Weir for shared limits, meters and queues. They
decide at the speed of memory, and a daemon keeps every decision on record.

This package has the daemon and its command line, and the library and headers
for C and C++.]])
set(CPACK_INSTALL_CMAKE_PROJECTS
  ${PROJECT_BINARY_DIR} Weir ALL / ${PROJECT_BINARY_DIR} Weir debian /)
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS
  OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
set(CPACK_STRIP_FILES ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION database)
set(CPACK_DEBIAN_PACKAGE_DEPENDS "adduser, init-system-helpers (>= 1.54), tzdata")
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS ca-certificates)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS_POLICY ">=")
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA
  ${debian}/conffiles ${debian}/postinst ${debian}/postrm ${debian}/prerm ${debian}/triggers)
set(CPACK_SOURCE_GENERATOR "")
include(CPack)
