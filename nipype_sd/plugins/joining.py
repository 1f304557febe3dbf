"""Join a workflow's nodes into jobs that are worth submitting to a cluster's queue.

A *light* node does so little that it is not worth a job of its own, as when it only merges lists.
Any other node is *heavy*. A job is a list of nodes that run one after the other.
"""

from collections.abc import Mapping, Sequence
from graphlib import TopologicalSorter


def join_nodes(
    dependencies: Mapping[int, Sequence[int]], is_light: Sequence[bool]
) -> list[list[int]]:
    """Group nodes into jobs, and return the jobs in an order that they can run in.

    Each node starts as a job of its own, and neighbouring jobs are then merged where that delays
    no heavy work. Light nodes that no heavy node waits for make one last job.

    Parameters
    ----------
    dependencies : mapping of int to sequence of int
        For each node, the nodes that it waits for. Nodes are numbered from 0, in an order that
        they can run in.
    is_light : sequence of bool
        For each node, whether it is light.

    Returns
    -------
    jobs : list of list of int
        The nodes of each job, in ascending order.
    """
    needed = _find_needed_nodes(dependencies, is_light)

    graph = _JobGraph(needed, dependencies, is_light)
    for later in sorted(needed):
        for earlier in sorted(graph.predecessors[later]):
            if graph.can_merge(earlier, later):
                graph.merge(earlier, later)
    jobs = graph.list_jobs()

    trailing_nodes = [node for node in range(len(is_light)) if node not in needed]
    if trailing_nodes:
        jobs.append(trailing_nodes)
    return jobs


def _find_needed_nodes(
    dependencies: Mapping[int, Sequence[int]], is_light: Sequence[bool]
) -> set[int]:
    """Return the heavy nodes, and every node that one of them waits for, directly or not."""
    needed: set[int] = set()
    for node in reversed(range(len(is_light))):
        if not is_light[node] or node in needed:
            needed |= {node, *dependencies[node]}
    return needed


class _JobGraph:
    """Jobs and the dependencies between them. A job goes by the number of its last node.

    Attributes
    ----------
    members
        For each job, its nodes in ascending order.
    predecessors
        For each job, the jobs that it waits for.
    successors
        For each job, the jobs that wait for it.
    """

    def __init__(
        self, nodes: set[int], dependencies: Mapping[int, Sequence[int]], is_light: Sequence[bool]
    ) -> None:
        """Make a job of each node."""
        self._is_light_node = is_light
        self.members = {node: [node] for node in nodes}
        self.predecessors = {node: set(dependencies[node]) for node in nodes}
        self.successors: dict[int, set[int]] = {node: set() for node in nodes}
        for node in nodes:
            for predecessor in self.predecessors[node]:
                self.successors[predecessor].add(node)

    def can_merge(self, earlier: int, later: int) -> bool:
        """Tell whether a job and one that waits for it should become one.

        They should if they form a chain, or if either is light and has no other neighbour in
        the direction of the other.
        """
        is_only_predecessor = len(self.predecessors[later]) == 1
        is_only_successor = len(self.successors[earlier]) == 1
        if is_only_predecessor and is_only_successor:
            return True
        if is_only_predecessor:
            return self._is_light_job(later)
        if is_only_successor:
            return self._is_light_job(earlier)
        return False

    def merge(self, earlier: int, later: int) -> None:
        """Move the earlier job's nodes and dependencies into the later job."""
        self.members[later] = sorted(self.members[later] + self.members.pop(earlier))

        for job in self.predecessors[earlier]:
            self.successors[job] = (self.successors[job] - {earlier}) | {later}
        for job in self.successors[earlier]:
            self.predecessors[job] = (self.predecessors[job] - {earlier}) | {later}

        for neighbours in (self.predecessors, self.successors):
            of_either_job = neighbours[later] | neighbours.pop(earlier)
            neighbours[later] = of_either_job - {earlier, later}

    def list_jobs(self) -> list[list[int]]:
        """Return each job's nodes, with every job after those that it waits for."""
        order = TopologicalSorter(self.predecessors).static_order()
        return [self.members[job] for job in order]

    def _is_light_job(self, job: int) -> bool:
        """Tell whether all of a job's nodes are light."""
        return all(self._is_light_node[node] for node in self.members[job])
