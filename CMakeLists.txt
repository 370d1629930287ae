cmake_minimum_required(VERSION 3.21)
project(exec_monitor)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(action_msgs REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(unique_identifier_msgs REQUIRED)

include(cmake/drop_missing_includes.cmake)

file(GLOB interfaces CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}"
  msg/*.msg srv/*.srv action/*.action)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces}
  DEPENDENCIES action_msgs builtin_interfaces unique_identifier_msgs)

# The generator has already claimed this name with ament_python_install_package, so the code is
# installed as a directory beside the generated modules.
install(DIRECTORY ${PROJECT_NAME}/ DESTINATION "${PYTHON_INSTALL_DIR}/${PROJECT_NAME}"
  PATTERN "__pycache__" EXCLUDE
  PATTERN "*.pyc" EXCLUDE)

install(PROGRAMS bin/assessor bin/composed bin/executor bin/experience_logger bin/ft_classifier
  bin/perception bin/plan_monitor bin/recovery bin/world_state
  DESTINATION lib/${PROJECT_NAME})
install(PROGRAMS bin/exec-monitor DESTINATION bin)
install(DIRECTORY config launch resource DESTINATION share/${PROJECT_NAME})
# A copy inside the Python package, so that `report` needs no ament index.
install(DIRECTORY resource DESTINATION "${PYTHON_INSTALL_DIR}/${PROJECT_NAME}")

ament_export_dependencies(rosidl_default_runtime)
ament_package()
