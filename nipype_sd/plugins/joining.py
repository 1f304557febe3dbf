"""Joining a workflow's small nodes into jobs that are worth queueing."""

from collections.abc import Mapping, Sequence
from graphlib import TopologicalSorter


def join_nodes(dependencies: Mapping[int, Sequence[int]], light: Sequence[bool]) -> list[list[int]]:
    """Nodes, numbered in an order that they can run in, as jobs in such an order.

    Light nodes that nothing else waits for make one last job. Two jobs become one where either
    is light and has no other neighbour on that side, or where they form a chain.
    """
    needed: set[int] = set()
    for node in reversed(range(len(light))):
        if not light[node] or node in needed:
            needed |= {node, *dependencies[node]}
    members = {node: [node] for node in sorted(needed)}
    before = {node: set(dependencies[node]) for node in needed}
    behind: dict[int, set[int]] = {node: set() for node in needed}
    for node in needed:
        for other in before[node]:
            behind[other].add(node)
    for second in sorted(needed):
        for first in sorted(before[second]):
            only_in, only_out = len(before[second]) == 1, len(behind[first]) == 1
            small = [all(light[i] for i in members[job]) for job in (first, second)]
            if not ((only_in and (only_out or small[1])) or (only_out and small[0])):
                continue
            members[second] = sorted(members[second] + members.pop(first))
            for links, opposite in ((before, behind), (behind, before)):
                for other in links[first]:
                    opposite[other] = opposite[other] - {first} | {second}
            before[second] = (before[second] | before.pop(first)) - {first, second}
            behind[second] = (behind[second] | behind.pop(first)) - {first, second}
    jobs = [members[job] for job in TopologicalSorter(before).static_order()]
    rest = [node for node in range(len(light)) if node not in needed]
    return [*jobs, rest] if rest else jobs
