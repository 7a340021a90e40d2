"""Finds out why a peer on one of a node's topics cannot talk to it."""

import copy
from collections.abc import Iterable
from typing import Any

from rclpy.duration import Infinite
from rclpy.node import Node
from rclpy.qos import QoSCompatibility, qos_check_compatible

from schrod_swarm.control.supervision.reasons import Diagnostic, Reason


def mismatch(node: Node, publisher: Any, subscriptions: Iterable[Any]) -> Diagnostic | None:
    for peer in node.get_subscriptions_info_by_topic(publisher.topic_name):
        if found := _disagreement(publisher, peer, sends=True):
            return found
    for subscription in subscriptions:
        for peer in node.get_publishers_info_by_topic(subscription.topic_name):
            if found := _disagreement(subscription, peer, sends=False):
                return found
    if not publisher.get_subscription_count():
        return Reason.NO_LISTENER(topic=publisher.topic_name)
    return None


def _disagreement(own: Any, peer: Any, *, sends: bool) -> Diagnostic | None:
    kind = own.msg_type.__module__.split(".")[0] + "/msg/" + own.msg_type.__name__
    if peer.topic_type != kind:
        key = "command_type" if sends else "scan_topic" if "Scan" in kind else "pose_type"
        return Reason.WRONG_TYPE(
            topic=own.topic_name, node=peer.node_name, theirs=peer.topic_type, ours=kind, key=key
        )
    mine = copy.copy(own.qos_profile)  # the graph reports "no limit" as infinite
    mine.deadline = mine.liveliness_lease_duration = Infinite
    pair = mine, peer.qos_profile
    verdict, reason = qos_check_compatible(*(pair if sends else pair[::-1]))
    if verdict == QoSCompatibility.ERROR:
        return Reason.WRONG_QOS(topic=own.topic_name, node=peer.node_name, cause=reason)
    return None
