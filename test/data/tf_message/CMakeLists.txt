# The one message of tf2_msgs that the package uses, for testing where no ROS is installed.
cmake_minimum_required(VERSION 3.20)
project(tf2_msgs)
find_package(ament_cmake REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(rosidl_default_generators REQUIRED)
# The wheels name a Python include folder of the machine that built them.
foreach(package builtin_interfaces std_msgs geometry_msgs service_msgs)
  if(TARGET ${package}::${package}__rosidl_generator_py)
    set_target_properties(${package}::${package}__rosidl_generator_py PROPERTIES
      INTERFACE_INCLUDE_DIRECTORIES "")
  endif()
endforeach()
rosidl_generate_interfaces(${PROJECT_NAME} msg/TFMessage.msg DEPENDENCIES geometry_msgs)
ament_package()
