file(GLOB assets CONFIGURE_DEPENDS http/assets/*)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${assets})
foreach(asset IN LISTS assets)
  cmake_path(GET asset FILENAME name)
  file(READ ${asset} content)
  string(APPEND WEIR_ASSETS "{\"${name}\", R\"asset(${content})asset\"},\n")
endforeach()
configure_file(http/assets.cc.in assets.cc @ONLY)

# These have crash points. They are one member of the library, so that the crash tests can link
# their own build of them in its place.
set(sequencing
  daemon/bucket_sweeper.cc daemon/checkpoint.cc daemon/daemon.cc daemon/recovery.cc
  daemon/sequencer.cc)
add_library(weir_sequencing OBJECT ${sequencing})
set_target_properties(weir_sequencing PROPERTIES UNITY_BUILD ON)
weir_layer(weir_sequencing)
target_link_libraries(weir_sequencing PRIVATE weir_ipc weir_persist Boost::json spdlog::spdlog)

file(GLOB sources CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR}
  cli/*.cc daemon/*.cc fleet/*.cc http/*.cc input/*.cc inspect/*.cc meter/*.cc steps/*.cc
  upstream/*.cc webhook/*.cc)
list(REMOVE_ITEM sources ${sequencing} cli/main.cc fleet/nats_absent.cc fleet/nats_link.cc)
add_library(weir_tools STATIC
  $<TARGET_OBJECTS:weir_sequencing> ${CMAKE_CURRENT_BINARY_DIR}/assets.cc ${sources})
# Most of the time to compile these goes to their libraries' headers, so they are compiled in batches.
set_target_properties(weir_tools PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 12)
target_compile_options(weir_tools PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-subobject-linkage>)
weir_layer(weir_tools)
target_link_libraries(weir_tools
  PUBLIC weir_ipc weir_persist Boost::json fmt::fmt
  PRIVATE ${CCTZ_LIBRARY} CURL::libcurl OpenSSL::Crypto pugixml::pugixml spdlog::spdlog
    tomlplusplus::tomlplusplus ZLIB::ZLIB PkgConfig::ZSTD)
if(WEIR_FLEET)
  target_sources(weir_tools PRIVATE fleet/nats_link.cc)
  target_link_libraries(weir_tools PRIVATE PkgConfig::NATS)
else()
  target_sources(weir_tools PRIVATE fleet/nats_absent.cc)
endif()

# One batch, so that CLI11 is compiled and linted once.
add_library(weir_grammar STATIC
  cli/grammar/bucket_grammar.cc
  cli/grammar/grammar.cc
  cli/grammar/mail_grammar.cc
  cli/grammar/meter_grammar.cc
  cli/grammar/plane_grammar.cc
  cli/grammar/quota_grammar.cc
  cli/grammar/tx_grammar.cc)
set_target_properties(weir_grammar PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_link_libraries(weir_grammar PUBLIC weir_tools PRIVATE CLI11::CLI11)

add_library(weir_main OBJECT cli/main.cc)
target_link_libraries(weir_main PUBLIC weir_grammar)
add_executable(weir_program)
set_target_properties(weir_program PROPERTIES OUTPUT_NAME weir)
target_link_libraries(weir_program PRIVATE weir_main)

# The manual page and the completion.
add_executable(weir_write_help cli/help/write_help.cc)
target_link_libraries(weir_write_help PRIVATE weir_grammar)
set(share ${PROJECT_BINARY_DIR}/share)
foreach(name weir.1 weir.bash)
  set(template ${CMAKE_CURRENT_SOURCE_DIR}/cli/help/${name}.in)
  add_custom_command(OUTPUT ${share}/${name}
    COMMAND ${CMAKE_COMMAND} -E make_directory ${share}
    COMMAND weir_write_help ${template} ${share}/${name}
    DEPENDS weir_write_help ${template}
    VERBATIM)
endforeach()
add_custom_target(weir_help ALL DEPENDS ${share}/weir.1 ${share}/weir.bash)

file(GLOB harness CONFIGURE_DEPENDS harness/*.cc)
add_library(weir_harness STATIC ${harness})
weir_layer(weir_harness)
target_compile_definitions(weir_harness INTERFACE
  WEIR_SOURCE="${PROJECT_SOURCE_DIR}" WEIR_NPM="${PROJECT_SOURCE_DIR}/build/npm/node_modules")
target_link_libraries(weir_harness PUBLIC Boost::json)

add_executable(weir_demo demo/gateway.cc demo/main.cc)
target_link_libraries(weir_demo PRIVATE weir weir_harness fmt::fmt)
add_dependencies(weir_demo weir_program)
