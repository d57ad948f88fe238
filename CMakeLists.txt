# The development build, run through cmake-js: warnings, sanitizers, native tests and clang-tidy's database.
# What ships is built from binding.gyp.
cmake_minimum_required(VERSION 3.20)
project(swoole_node CXX)

option(SW_SANITIZE "Build with AddressSanitizer and UndefinedBehaviorSanitizer" OFF)

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_CXX_FLAGS_RELEASE -O2)
set(CMAKE_CXX_FLAGS_DEBUG "-Og -g1")
find_package(Threads REQUIRED)

function(ask_node variable)
  execute_process(COMMAND node ${ARGN} WORKING_DIRECTORY ${PROJECT_SOURCE_DIR} OUTPUT_VARIABLE output
                  OUTPUT_STRIP_TRAILING_WHITESPACE)
  string(REPLACE "\n" ";" lines "${output}")
  set(${variable} ${lines} PARENT_SCOPE)
endfunction()

# The glob only makes CMake ask again when a file is added or removed.
file(GLOB_RECURSE watched CONFIGURE_DEPENDS native/*.cc)
ask_node(sources scripts/native-sources.cjs)
ask_node(node_headers scripts/node-headers.cjs)
if(NOT node_headers)
  message(FATAL_ERROR "Node's headers were not found.")
endif()

include_directories(native)
include_directories(SYSTEM ${node_headers} ${CMAKE_JS_INC})
add_compile_definitions(NAPI_VERSION=9 NAPI_CPP_EXCEPTIONS NODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS)
add_compile_options(-Wall -Wextra -Woverloaded-virtual -Wimplicit-fallthrough -Werror
                    -Wno-missing-field-initializers)

set(binding_sources ${sources})
list(FILTER binding_sources INCLUDE REGEX "^native/binding/")
list(REMOVE_ITEM sources ${binding_sources})

add_library(core STATIC ${sources})
target_link_libraries(core PUBLIC Threads::Threads)
if(SW_SANITIZE)
  # The vptr check needs a pipe, and so reports falsely in a process that is out of descriptors.
  set(sanitizers -fsanitize=address,undefined -fno-sanitize=vptr -fno-sanitize-recover=all -fno-omit-frame-pointer)
  target_compile_options(core PUBLIC ${sanitizers})
  target_compile_definitions(core PUBLIC _GLIBCXX_ASSERTIONS)
  target_link_options(core PUBLIC ${sanitizers})
  if(CMAKE_CXX_COMPILER_ID STREQUAL GNU)
    # UBSan ignores log_path unless its symbols are kept apart from ASan's copies of them.
    target_link_options(core PUBLIC -static-libubsan LINKER:--exclude-libs,libubsan.a)
  endif()
endif()

add_library(binding OBJECT ${binding_sources})
target_link_libraries(binding PUBLIC core)

add_library(swoole_node MODULE)
set_target_properties(swoole_node PROPERTIES PREFIX "" SUFFIX .node)
target_link_libraries(swoole_node PRIVATE binding)
if(APPLE)
  target_link_options(swoole_node PRIVATE -undefined dynamic_lookup)
endif()

enable_testing()
add_subdirectory(test/native)
if(CMAKE_SYSTEM_NAME STREQUAL Linux)
  add_subdirectory(test/darwin)
endif()
