find_package(benchmark REQUIRED)
pkg_check_modules(HIREDIS REQUIRED IMPORTED_TARGET hiredis)

# It links libweir as an application would.
add_executable(weir_bench
  bucket.cc bucket_peer.cc fleet.cc http.cc mail.cc mail_peer.cc main.cc measure.cc meter.cc
  meter_peer.cc quota.cc redis.cc tx.cc)
weir_layer(weir_bench)
target_link_libraries(weir_bench
  PRIVATE weir weir_harness benchmark::benchmark fmt::fmt PkgConfig::HIREDIS PkgConfig::NATS)
add_dependencies(weir_bench weir_program)
