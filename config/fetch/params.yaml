/**/perception:
  ros__parameters:
    depth_topic: head_camera/depth_registered/image_raw
    info_topic: head_camera/rgb/camera_info
    colour_topic: head_camera/rgb/image_raw
