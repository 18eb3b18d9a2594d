add_library(weir_tools STATIC
  cli/bucket_commands.cc
  cli/bucket_streams.cc
  cli/context.cc
  cli/output.cc
  cli/plane_commands.cc
  control/client.cc
  control/server.cc
  control/socket.cc
  daemon/bucket_keeper.cc
  daemon/bucket_sink.cc
  daemon/bucket_sweeper.cc
  daemon/checkpoint.cc
  daemon/config.cc
  daemon/config_section.cc
  daemon/daemon.cc
  daemon/engine.cc
  daemon/recovery.cc
  daemon/requests.cc
  daemon/sequencer.cc
  daemon/serve.cc
  input/bucket_input.cc
  input/csv.cc
  input/decoder.cc
  input/record_fields.cc
  input/record_reader.cc
  input/text_input.cc)
weir_layer(weir_tools)
target_link_libraries(weir_tools
  PUBLIC weir_ipc weir_persist Boost::json fmt::fmt
  PRIVATE spdlog::spdlog tomlplusplus::tomlplusplus)

add_executable(weir_program cli/main.cc)
set_target_properties(weir_program PROPERTIES OUTPUT_NAME weir)
target_compile_definitions(weir_program PRIVATE WEIR_VERSION="${PROJECT_VERSION}")
target_link_libraries(weir_program PRIVATE weir_tools CLI11::CLI11)

add_library(weir_harness STATIC harness/child.cc harness/scratch_plane.cc)
weir_layer(weir_harness)
target_link_libraries(weir_harness PUBLIC Boost::json)

add_executable(weir_demo demo/main.cc)
target_link_libraries(weir_demo PRIVATE weir weir_harness fmt::fmt)
add_dependencies(weir_demo weir_program)
