# A folder uses only those above it.
weir_folder(engine
  USES ipc/server ipc/wire persist/commit PUBLIC fmt::fmt spdlog::spdlog PRIVATE Boost::headers)
weir_folder(formats
  USES ipc/shm PUBLIC Boost::json fmt::fmt tomlplusplus::tomlplusplus ${CCTZ_LIBRARY}
  PRIVATE CURL::libcurl ZLIB::ZLIB PkgConfig::ZSTD)
weir_folder(formats/usage USES ipc/client tools/formats)

set(shared ipc/client tools/engine tools/formats)
weir_folder(systems/bucket USES ${shared} persist/bucket)
weir_folder(systems/quota USES ${shared} persist/quota)
weir_folder(systems/meter USES ${shared} persist/fleet persist/meter)
weir_folder(systems/mail USES ${shared} persist/mail)
weir_folder(systems/tx USES ${shared} persist/tx PRIVATE OpenSSL::Crypto)
set(systems
  tools/systems/bucket tools/systems/mail tools/systems/meter tools/systems/quota tools/systems/tx)

weir_folder(links/curl USES core/base PUBLIC CURL::libcurl)
weir_folder(links/webhook USES tools/systems/tx HIDES tools/links/curl)
weir_folder(links/threescale
  USES tools/systems/quota HIDES tools/links/curl PRIVATE pugixml::pugixml)
set(fleet USES persist/fleet tools/systems/bucket tools/systems/meter tools/systems/quota)
if(WEIR_FLEET)
  weir_folder(links/fleet ${fleet} EXCEPT nats_absent.cc PRIVATE PkgConfig::NATS)
else()
  weir_folder(links/fleet ${fleet} EXCEPT nats_link.cc)
endif()

weir_folder(fronts/base USES ${systems} persist/fleet tools/formats/usage PRIVATE PkgConfig::ZSTD)
weir_folder(fronts/control USES tools/fronts/base)
weir_folder(fronts/http USES tools/fronts/base PRIVATE pugixml::pugixml)
weir_folder(fronts/cli USES tools/fronts/base)
weir_folder(fronts/cli/grammar USES tools/fronts/cli PRIVATE CLI11::CLI11)

weir_folder(serve EXCEPT main.cc
  USES tools/fronts/cli tools/fronts/control tools/fronts/http
    tools/links/fleet tools/links/threescale tools/links/webhook)

file(GLOB assets CONFIGURE_DEPENDS fronts/http/assets/*)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${assets})
foreach(asset IN LISTS assets)
  cmake_path(GET asset FILENAME name)
  file(READ ${asset} content)
  string(APPEND WEIR_ASSETS "{\"${name}\", R\"asset(${content})asset\"},\n")
endforeach()
configure_file(fronts/http/assets.cc.in assets.cc @ONLY)
target_sources(weir_tools_fronts_http PRIVATE ${CMAKE_CURRENT_BINARY_DIR}/assets.cc)

set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS systems/meter/message.schema.json)
file(READ systems/meter/message.schema.json WEIR_MESSAGE_SCHEMA)
configure_file(systems/meter/message_schema.cc.in message_schema.cc @ONLY)
target_sources(weir_tools_systems_meter PRIVATE ${CMAKE_CURRENT_BINARY_DIR}/message_schema.cc)

add_library(weir_main OBJECT serve/main.cc)
target_link_libraries(weir_main PUBLIC weir_tools_fronts_cli_grammar weir_tools_serve)
add_executable(weir_program)
set_target_properties(weir_program PROPERTIES OUTPUT_NAME weir)
target_link_libraries(weir_program PRIVATE weir_main)

# The manual page and the completion.
add_executable(weir_write_help fronts/cli/help/write_help.cc)
target_link_libraries(weir_write_help PRIVATE weir_tools_fronts_cli_grammar)
set(share ${PROJECT_BINARY_DIR}/share)
foreach(name weir.1 weir.bash)
  set(template ${CMAKE_CURRENT_SOURCE_DIR}/fronts/cli/help/${name}.in)
  add_custom_command(OUTPUT ${share}/${name}
    COMMAND ${CMAKE_COMMAND} -E make_directory ${share}
    COMMAND weir_write_help ${template} ${share}/${name}
    DEPENDS weir_write_help ${template}
    VERBATIM)
endforeach()
add_custom_target(weir_help ALL DEPENDS ${share}/weir.1 ${share}/weir.bash)

weir_folder(harness PUBLIC Boost::json)
target_compile_definitions(weir_tools_harness INTERFACE
  WEIR_SOURCE="${PROJECT_SOURCE_DIR}" WEIR_NPM="${PROJECT_SOURCE_DIR}/build/npm/node_modules")

add_executable(weir_demo demo/gateway.cc demo/main.cc)
weir_show_headers(weir_demo PRIVATE demo)
weir_compile_as_one(weir_demo)
target_link_libraries(weir_demo PRIVATE weir weir_tools_harness fmt::fmt)
add_dependencies(weir_demo weir_program)
