"""All the tests that a plugin needs to begin with. Run them once it is installed."""

from regiongraph.testing import check_scheme, check_solver


def test_scheme():
    check_scheme("factor-groups")
    check_scheme("factor-groups:size=3")


def test_solver():
    check_solver("enumeration", ["bethe", "junction-tree", "factor-groups"])
