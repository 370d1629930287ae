"""Reads the nodes from the XML that version 4 writes into its logs, in which each has a uid."""

from defusedxml import DefusedXmlException, ElementTree

from exec_monitor.experience.errors import ExperienceError
from exec_monitor.experience.executives.btcpp.session import described_node
from exec_monitor.experience.executives.changes import Node, Role


def read_nodes(xml: str | bytes) -> dict[int, Node]:
    """Returns the nodes of the tree and its subtrees, by uid."""
    try:
        root = ElementTree.fromstring(xml, forbid_dtd=True)
    except (ElementTree.ParseError, DefusedXmlException, LookupError, ValueError) as error:
        raise ExperienceError(f"The log is damaged: its tree is not plain XML ({error}).") from None
    conditions = {model.get("ID") for model in root.iterfind("TreeNodesModel/Condition")}
    nodes: dict[int, Node] = {}
    for element in root.iterfind("BehaviorTree//*"):
        ports = dict(element.attrib)
        if not (uid := ports.get("_uid", "")).isdecimal() or len(uid) > 5:
            raise ExperienceError(f"The log is damaged: its node {element.tag[:40]} has no _uid.")
        role = Role.CONDITION if element.tag in conditions else Role.ACTION
        if len(element) or element.tag == "SubTree":
            role = Role.CONTROL
        name = ports.pop("name", "")
        nodes[int(uid)] = described_node(
            int(uid), name, element.tag, role, ports, is_root=not nodes
        )
    return nodes
