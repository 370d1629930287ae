"""Keeps a simulation away from real robots."""

import os
import random


def keep_away_from_robots() -> None:
    """Confines this process and its children to this computer, in a ROS domain of their own."""
    users_domain = os.environ.get("ROS_DOMAIN_ID")
    for name in (
        "ROS_STATIC_PEERS",
        "ROS_DISCOVERY_SERVER",
        "ROS_LOCALHOST_ONLY",
        "FASTRTPS_DEFAULT_PROFILES_FILE",
        "FASTDDS_DEFAULT_PROFILES_FILE",
        "CYCLONEDDS_URI",
    ):
        os.environ.pop(name, None)
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    # The ports of these domains lie above Linux's ephemeral range.
    domains = [str(number) for number in range(215, 233) if str(number) != users_domain]
    os.environ["ROS_DOMAIN_ID"] = random.choice(domains)
