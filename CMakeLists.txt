cmake_minimum_required(VERSION 3.21)
project(nfl_safety_monitor)

option(INTERFACES_ONLY "Build only the messages, for a package that pip installed" OFF)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)

file(GLOB interfaces RELATIVE "${PROJECT_SOURCE_DIR}" CONFIGURE_DEPENDS msg/*.msg srv/*.srv)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces} DEPENDENCIES std_msgs)

# The ROS wheels on PyPI export include folders of the machine that built them, which CMake
# refuses. The generated targets find this machine's Python and NumPy by themselves.
get_directory_property(imported IMPORTED_TARGETS)
list(FILTER imported INCLUDE REGEX "__rosidl_generator_py$")
foreach(target IN LISTS imported)
  get_target_property(folders ${target} INTERFACE_INCLUDE_DIRECTORIES)
  set(present "")
  foreach(folder IN LISTS folders)
    if(EXISTS "${folder}")
      list(APPEND present "${folder}")
    endif()
  endforeach()
  set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${present}")
endforeach()

if(NOT INTERFACES_ONLY)
  # The generated package owns msg and srv. The library goes in beside them, and its __init__.py
  # replaces the empty one.
  set(module "${PYTHON_INSTALL_DIR}/${PROJECT_NAME}")
  file(GLOB entries RELATIVE "${PROJECT_SOURCE_DIR}/${PROJECT_NAME}" CONFIGURE_DEPENDS
    "${PROJECT_NAME}/*")
  list(REMOVE_ITEM entries __pycache__ msg srv)
  foreach(entry IN LISTS entries)
    if(IS_DIRECTORY "${PROJECT_SOURCE_DIR}/${PROJECT_NAME}/${entry}")
      install(DIRECTORY "${PROJECT_NAME}/${entry}" DESTINATION "${module}"
        PATTERN "__pycache__" EXCLUDE)
    else()
      install(FILES "${PROJECT_NAME}/${entry}" DESTINATION "${module}")
    endif()
  endforeach()

  install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN "__pycache__" EXCLUDE)

  # Each program runs the Python that the messages were generated for.
  function(install_program name entry_point destination)
    configure_file(resource/program.in "programs/${name}" @ONLY)
    execute_process(COMMAND chmod +x "${PROJECT_BINARY_DIR}/programs/${name}")
    install(PROGRAMS "${PROJECT_BINARY_DIR}/programs/${name}" DESTINATION "${destination}")
  endfunction()
  foreach(node monitor backprojection simulator rover controller)
    install_program(${node} ros.${node} lib/${PROJECT_NAME})
  endforeach()
  install_program(nfl-monitor cli.main bin)

  if(BUILD_TESTING)
    find_package(ament_cmake_pytest REQUIRED)
    ament_add_pytest_test(pytest test TIMEOUT 900 WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}")
  endif()
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
