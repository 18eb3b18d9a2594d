find_package(benchmark REQUIRED)
pkg_check_modules(HIREDIS REQUIRED IMPORTED_TARGET hiredis)

# It links libweir as an application would. From ipc/ it takes only a look at the board.
file(GLOB sources CONFIGURE_DEPENDS *.cc)
add_executable(weir_bench ${sources})
weir_show_headers(weir_bench PRIVATE .)
weir_compile_as_one(weir_bench)
target_link_libraries(weir_bench
  PRIVATE weir weir_ipc_client weir_tools_harness benchmark::benchmark fmt::fmt PkgConfig::HIREDIS PkgConfig::LMDB
    PkgConfig::NATS)

# The tests' slow disk, which a build of the benchmarks alone would lack.
add_library(weir_bench_faults MODULE ../tests/support/faults.cc)
target_compile_definitions(weir_bench PRIVATE WEIR_FAULTS_LIBRARY="$<TARGET_FILE:weir_bench_faults>")
add_dependencies(weir_bench weir_bench_faults weir_program)
