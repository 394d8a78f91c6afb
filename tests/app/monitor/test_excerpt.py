from app.monitor.excerpt import EXCERPT_NODES, MOST_NODES, excerpt
from app.records import Cause
from detectors import Exponential, HawkesModel


def chain(size):
    names, sources = [f"n{node}" for node in range(size)], list(range(size - 1))
    edges = {"sources": sources, "targets": [node + 1 for node in sources], "weights": [0.1] * len(sources)}
    return HawkesModel(names, [1.0] * size, Exponential(1.0), **edges)


def blaming(*nodes):
    return [Cause(node=node, source=None, direction="up", change=1.0, score=1.0) for node in nodes]


def test_a_small_network_is_drawn_whole_and_a_new_node_only_for_the_alarm_that_blames_it():
    model = chain(3)
    assert excerpt(model, blaming("n1", "new")).nodes == ["n0", "n1", "n2", "new"]
    assert excerpt(model, blaming("n2")).nodes == excerpt(model).nodes == ["n0", "n1", "n2"]
    assert excerpt(model).edges == [(0, 1, 0.1), (1, 2, 0.1)]


def test_of_a_large_network_each_alarm_gets_its_own_neighbours():
    model = chain(MOST_NODES + 1)
    assert len(excerpt(model).nodes) == EXCERPT_NODES
    assert excerpt(model, blaming("n30")).nodes == ["n29", "n30", "n31"]
    assert excerpt(model, blaming("n0", "new")).nodes == ["n0", "n1", "new"]
