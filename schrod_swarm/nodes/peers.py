"""Finds out why a peer on one of a node's topics cannot talk to it."""

import copy
from collections.abc import Iterable
from typing import Any

from rclpy.duration import Infinite
from rclpy.node import Node
from rclpy.qos import QoSCompatibility, qos_check_compatible

from schrod_swarm.nodes.verdicts import ERROR, WARN, Verdict


def mismatch(node: Node, publisher: Any, subscriptions: Iterable[Any]) -> Verdict | None:
    for peer in node.get_subscriptions_info_by_topic(publisher.topic_name):
        if text := _disagreement(publisher, peer, sends=True):
            return Verdict(ERROR, text)
    for subscription in subscriptions:
        for peer in node.get_publishers_info_by_topic(subscription.topic_name):
            if text := _disagreement(subscription, peer, sends=False):
                return Verdict(ERROR, text)
    if not publisher.get_subscription_count():
        return Verdict(WARN, f"nothing listens on {publisher.topic_name}")
    return None


def _disagreement(own: Any, peer: Any, *, sends: bool) -> str:
    kind = own.msg_type.__module__.split(".")[0] + "/msg/" + own.msg_type.__name__
    if peer.topic_type != kind:
        return (
            f"wrong message type on {own.topic_name}: {peer.node_name} uses {peer.topic_type}, "
            f"not {kind}; change {'command_type' if sends else 'pose_type'}"
        )
    mine = copy.copy(own.qos_profile)  # the graph reports "no limit" as infinite
    mine.deadline = mine.liveliness_lease_duration = Infinite
    pair = mine, peer.qos_profile
    verdict, reason = qos_check_compatible(*(pair if sends else pair[::-1]))
    if verdict == QoSCompatibility.ERROR:
        return f"incompatible QoS on {own.topic_name} with {peer.node_name}: {reason}"
    return ""
