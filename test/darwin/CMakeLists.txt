# The macOS path of native/, built on Linux against a model of what XNU does differently. Only native/os and the
# poller depend on the platform. These objects take the place of theirs in `core`.
set(platform_sources ${sources})
list(FILTER platform_sources INCLUDE REGEX "^native/(os/|reactor/poller_)")
list(TRANSFORM platform_sources PREPEND ${PROJECT_SOURCE_DIR}/)
set_source_files_properties(${platform_sources} PROPERTIES COMPILE_OPTIONS "-U__linux__;-includedarwin.h")

add_library(darwin OBJECT ${platform_sources} descriptors.cc kqueue.cc processes.cc)
set_target_properties(darwin PROPERTIES EXPORT_COMPILE_COMMANDS OFF)
target_include_directories(darwin PRIVATE include)
target_link_libraries(darwin PUBLIC core)
foreach(call accept close fcntl getsockopt recvmsg sendmsg sendto shm_open shutdown socket socketpair)
  target_link_options(darwin INTERFACE LINKER:--wrap=${call})
endforeach()

add_library(swoole_node_darwin MODULE)
set_target_properties(swoole_node_darwin PROPERTIES PREFIX "" SUFFIX .node)
target_link_libraries(swoole_node_darwin PRIVATE binding darwin)

add_executable(poller_test_darwin ../native/poller_test.cc)
set_target_properties(poller_test_darwin PROPERTIES EXPORT_COMPILE_COMMANDS OFF)
target_link_libraries(poller_test_darwin PRIVATE darwin)
add_test(NAME poller_test_darwin COMMAND poller_test_darwin)
