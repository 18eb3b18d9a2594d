# Only the parsers are built for it, which is much quicker than the whole program.
file(GLOB parsers CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/tools/input/*.cc)
add_library(weir_fuzzed_parts STATIC ${parsers}
  ../../tools/fleet/usage_batch.cc ../../tools/http/form.cc ../../tools/http/message.cc
  ../../tools/http/request_parser.cc ../../tools/http/threescale_request.cc
  ../../tools/steps/built_in.cc ../../tools/steps/exec.cc ../../tools/upstream/threescale.cc
  ../../tools/webhook/url.cc)
set_target_properties(weir_fuzzed_parts PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 12)
target_include_directories(weir_fuzzed_parts PUBLIC ${PROJECT_SOURCE_DIR})
target_link_libraries(weir_fuzzed_parts
  PUBLIC weir_ipc Boost::json fmt::fmt PRIVATE CURL::libcurl OpenSSL::Crypto pugixml::pugixml)
target_compile_definitions(weir_fuzzed_parts PRIVATE WEIR_VERSION="${PROJECT_VERSION}")

add_executable(weir_fuzzer fuzzer.cc)
target_link_libraries(weir_fuzzer PRIVATE weir_fuzzed_parts)
target_link_options(weir_fuzzer PRIVATE -fsanitize=fuzzer)
