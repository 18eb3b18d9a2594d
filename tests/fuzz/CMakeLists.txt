# Only the parsers are built for it, which is much quicker than the whole program.
set(tools ${PROJECT_SOURCE_DIR}/tools)
file(GLOB parsers CONFIGURE_DEPENDS ${tools}/input/*.cc ${tools}/daemon/*config*.cc)
set(others
  fleet/nats_absent.cc fleet/pages.cc fleet/usage_batch.cc http/form.cc http/message.cc
  http/request_parser.cc http/threescale_request.cc meter/calendar.cc meter/message.cc
  steps/built_in.cc steps/exec.cc upstream/threescale.cc upstream/threescale_exchange.cc
  webhook/signature.cc webhook/url.cc)
list(TRANSFORM others PREPEND ${tools}/)
add_library(weir_fuzzed_parts STATIC ${parsers} ${others})
set_target_properties(weir_fuzzed_parts PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 12)
target_include_directories(weir_fuzzed_parts PUBLIC ${PROJECT_SOURCE_DIR})
target_link_libraries(weir_fuzzed_parts
  PUBLIC weir_ipc weir_persist Boost::json fmt::fmt pugixml::pugixml
  PRIVATE ${CCTZ_LIBRARY} CURL::libcurl OpenSSL::Crypto tomlplusplus::tomlplusplus ZLIB::ZLIB
    PkgConfig::ZSTD)
target_compile_definitions(weir_fuzzed_parts PRIVATE WEIR_VERSION="${PROJECT_VERSION}")

add_executable(weir_fuzzer fuzzer.cc)
target_link_libraries(weir_fuzzer PRIVATE weir_fuzzed_parts)
target_link_options(weir_fuzzer PRIVATE -fsanitize=fuzzer)
