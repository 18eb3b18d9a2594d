find_package(GTest REQUIRED)
find_package(rapidcheck REQUIRED)
include(GoogleTest)

add_library(weir_test_support INTERFACE)
weir_show_headers(weir_test_support INTERFACE support)
add_library(weir_fault_support INTERFACE)
weir_show_headers(weir_fault_support INTERFACE faults)

# The unit tests of each folder of core link that folder alone. They are not optimised, since that
# would take far longer than they run.
add_custom_target(weir_unit)
set(unit_programs)
foreach(folder base bucket mail meter quota tx)
  set(program weir_unit_${folder})
  file(GLOB sources CONFIGURE_DEPENDS unit/${folder}/*.cc)
  add_executable(${program} ${sources})
  weir_show_headers(${program} PRIVATE unit/${folder})
  weir_compile_as_one(${program})
  target_compile_options(${program} PRIVATE -O0)
  target_link_libraries(${program}
    PRIVATE weir_core_${folder} weir_test_support GTest::gmock_main rapidcheck)
  add_dependencies(weir_unit ${program})
  list(APPEND unit_programs ${program})
endforeach()

add_library(weir_storm STATIC support/storm.cc support/workload.cc support/workload_audit.cc)
weir_compile_as_one(weir_storm)
target_link_libraries(weir_storm
  PUBLIC weir_public_headers weir_test_support weir_tools_harness fmt::fmt)

add_executable(weir_soak faults/bad_day.cc faults/soak.cc)
weir_compile_as_one(weir_soak)
target_compile_definitions(weir_soak PRIVATE WEIR_FAULTS_LIBRARY="$<TARGET_FILE:weir_faults>")
target_link_libraries(weir_soak PRIVATE weir_fault_support weir_storm weir)
add_dependencies(weir_soak weir_faults weir_program)

# A second build of each folder that has crash points. Its objects come before the libraries, which
# then supply only the rest.
add_library(weir_crash_trap STATIC faults/crash_trap.cc)
target_compile_definitions(weir_crash_trap PRIVATE WEIR_CRASH_POINTS)
target_link_libraries(weir_crash_trap PUBLIC weir_fault_support weir_storm weir_core_base)
function(weir_link_crash_points program)
  foreach(library IN LISTS ARGN)
    set(parts ${library}_parts)
    if(NOT TARGET ${parts})
      get_target_property(sources ${library} SOURCES)
      add_library(${parts} OBJECT ${sources})
      weir_compile_as_one(${parts})
      target_include_directories(${parts} PRIVATE $<TARGET_PROPERTY:${library},INCLUDE_DIRECTORIES>)
      target_compile_definitions(${parts}
        PRIVATE WEIR_CRASH_POINTS $<TARGET_PROPERTY:${library},COMPILE_DEFINITIONS>)
      target_compile_options(${parts} PRIVATE -O1)
    endif()
    target_link_libraries(${program} PRIVATE ${parts})
  endforeach()
  target_link_libraries(${program} PRIVATE ${ARGN} weir_crash_trap)
endfunction()
add_executable(weir_crashing)
weir_link_crash_points(weir_crashing weir_ipc_client weir_ipc_server weir_ipc_shm
  weir_persist_commit weir_persist_store weir_tools_engine weir_tools_systems_bucket)
target_link_libraries(weir_crashing PRIVATE weir_main)
file(GLOB crash_sources CONFIGURE_DEPENDS faults/*_crash_test.cc)
add_executable(weir_crash_tests faults/crash_point_test.cc ${crash_sources})
weir_compile_as_one(weir_crash_tests)
weir_link_crash_points(weir_crash_tests weir_ipc_client weir_ipc_shm)
target_link_libraries(weir_crash_tests PRIVATE GTest::gmock_main)
add_dependencies(weir_crash_tests weir weir_crashing weir_program)

# The tests that run real parts are one program, compiled in batches of a few folders.
file(GLOB support CONFIGURE_DEPENDS support/*fixture.cc support/*_client.cc support/*_stand_in.cc)
file(GLOB_RECURSE sources CONFIGURE_DEPENDS
  compat/*_test.cc faults/*_test.cc models/*_test.cc system/*_test.cc)
list(FILTER sources EXCLUDE REGEX "(/c_api|/ratio|/crash_point|_crash)_test.cc$")
add_executable(weir_tests ${support} ${sources})
weir_compile_as_one(weir_tests)
set_target_properties(weir_tests PROPERTIES UNITY_BUILD_MODE GROUP)
foreach(source IN LISTS support sources)
  string(REGEX MATCH "([^/]+)/[^/]+$" folder ${source})
  string(REGEX REPLACE "^(models|store|support)$" plane group ${CMAKE_MATCH_1})
  string(REGEX REPLACE "^(fleet|http)$" network group ${group})
  set_source_files_properties(${source} PROPERTIES UNITY_GROUP ${group})
endforeach()
target_compile_options(weir_tests PRIVATE $<$<CONFIG:Release>:-O1>)
target_link_libraries(weir_tests
  PRIVATE weir_storm weir_tools_serve GTest::gmock_main PkgConfig::LMDB rapidcheck)
target_compile_definitions(weir_tests PRIVATE
  WEIR_FAULTS_LIBRARY="$<TARGET_FILE:weir_faults>" WEIR_LIBRARY="$<TARGET_FILE:weir>")

# Preloaded into a daemon, to give it a bad disk or a wrong wall clock.
add_library(weir_faults MODULE support/faults.cc)
target_compile_options(weir_faults PRIVATE -fno-sanitize=all)
target_link_options(weir_faults PRIVATE -fno-sanitize=all)
add_dependencies(weir_tests weir weir_faults weir_program)

# It links libweir, which alone has the C API.
add_executable(weir_c_tests system/bindings/c_api_test.cc)
target_link_libraries(weir_c_tests PRIVATE weir weir_tools_harness GTest::gmock_main)
add_dependencies(weir_tests weir_c_tests weir_unit)

# How the benchmarks judge their figures.
add_executable(weir_ratio_tests system/bench/ratio_test.cc ../bench/ratio.cc)
weir_show_headers(weir_ratio_tests PRIVATE ../bench)
weir_compile_as_one(weir_ratio_tests)
target_compile_options(weir_ratio_tests PRIVATE -O0)
target_link_libraries(weir_ratio_tests PRIVATE fmt::fmt GTest::gtest_main)
add_dependencies(weir_tests weir_ratio_tests)

set(programs weir_tests weir_c_tests weir_ratio_tests weir_crash_tests ${unit_programs})
set(time_limit 300)
if(WEIR_SANITIZE)
  list(REMOVE_ITEM programs weir_crash_tests)
  set(time_limit 900) # sanitized code is unoptimised too, and up to 25 times as slow
endif()
foreach(program ${programs})
  gtest_discover_tests(${program} DISCOVERY_MODE PRE_TEST TEST_FILTER "-Slow*"
    TEST_LIST ${program}_quick PROPERTIES TIMEOUT ${time_limit})
  gtest_discover_tests(${program} DISCOVERY_MODE PRE_TEST TEST_FILTER "Slow*"
    TEST_LIST ${program}_slow PROPERTIES TIMEOUT 1800 LABELS slow)
  list(APPEND test_lists ${program}_quick ${program}_slow)
endforeach()
configure_file(labels.cmake.in labels.cmake @ONLY)
set_property(DIRECTORY APPEND PROPERTY TEST_INCLUDE_FILES ${CMAKE_CURRENT_BINARY_DIR}/labels.cmake)

add_test(NAME Soak.LosesAndRepeatsNothing COMMAND weir_soak 0.25)
set_tests_properties(Soak.LosesAndRepeatsNothing PROPERTIES TIMEOUT 300 LABELS "faults;unsanitized")

add_test(NAME Demo.BalancesItsBooks COMMAND weir_demo)
set_tests_properties(Demo.BalancesItsBooks
  PROPERTIES RUN_SERIAL TRUE TIMEOUT 300 LABELS "system;unsanitized")

# Runs a unittest file, or the classes of it that follow its name. Debian's Python is the one that
# has Debian's packages. A sanitized library cannot be loaded by plain programs.
function(weir_script_test name file)
  if(NOT WEIR_SANITIZE)
    add_test(NAME ${name} COMMAND /usr/bin/python3 -B ${CMAKE_CURRENT_SOURCE_DIR}/${file} ${ARGN})
    cmake_path(GET file PARENT_PATH folder)
    set_tests_properties(${name} PROPERTIES TIMEOUT 900 LABELS ${folder}
      ENVIRONMENT "WEIR_BUILD=${PROJECT_BINARY_DIR};PYTHONPATH=${CMAKE_CURRENT_SOURCE_DIR}/support")
    if(name MATCHES "^Slow")
      set_tests_properties(${name} PROPERTIES LABELS "${folder};slow" TIMEOUT 1800)
    endif()
  endif()
endfunction()
weir_script_test(Help.ManualPageAndCompletionMatchTheGrammar system/plane/help_test.py)
weir_script_test(Service.TellsSystemdAndAdmitsRoot system/plane/service_test.py)

# The structure of the code.
weir_script_test(Structure.FoldersKeepToTheirJobs system/plane/structure_test.py Rules)
weir_script_test(SlowStructure.EachSourceCompilesAlone system/plane/structure_test.py Alone)

# The manual.
weir_script_test(Manual.ExamplesRunAsTheyStand system/plane/manual_test.py Examples)
weir_script_test(Manual.LinksResolve system/plane/manual_test.py Links)
weir_script_test(Manual.ReferenceMatchesTheProgram system/plane/manual_test.py Reference)

# The stores of earlier releases.
weir_script_test(Upgrade.KeptStoresAreServed compat/upgrade_test.py)
weir_script_test(SlowUpgrade.FromTheBinariesOfReleaseOne compat/release_upgrade_test.py)

# The dashboard.
weir_script_test(SlowDashboard.WorksInChromium system/http/dashboard_test.py)

# The bindings and the packages.
weir_script_test(Python.CallsAllFiveSystems system/bindings/python_test.py)
weir_script_test(Python.IsSafeUnderThreadsForksAndSignals system/bindings/python_process_test.py)
weir_script_test(Python.RunsDecoratedSteps system/bindings/python_worker_test.py)
weir_script_test(Python.LimitsAndMetersAWebApplication system/bindings/wsgi_test.py)
weir_script_test(Interface.IsAsReleased compat/interface_test.py)
weir_script_test(Package.InstallsWithCMake compat/package_test.py Install)
weir_script_test(Package.DebRunsTheMainJobInThreeLanguages compat/package_test.py Deb)
weir_script_test(SlowPackage.FetchContentBuildsTheLibraryAlone compat/package_test.py FetchContent)
weir_script_test(SlowPackage.PipInstallsFromGit compat/package_test.py Pip)
if(NOT WEIR_SANITIZE)
  # Installing writes its list of files into the build directory.
  set_tests_properties(Package.InstallsWithCMake Package.DebRunsTheMainJobInThreeLanguages
    PROPERTIES RESOURCE_LOCK install)
endif()
