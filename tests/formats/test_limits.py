import gzip

import pytest

import regiongraph as rg
from regiongraph.errors import LimitError

SCOPE, STATES = " ".join(map(str, range(60))), "2 " * 60
OVERSIZED = {
    "spins": ("1000000000000 1\n1 2 1\n", "line 1: a model of 1,000,000,000,000 spins .* 100 TB"),
    "bits": ("p qubo 0 1000000000000 0 0\n", "line 1: .* 100 TB"),
    "states": ("MARKOV 1 1000000000000 0", "1e\\+12 states"),
    "uai table": (f"MARKOV\n60\n{STATES}\n1\n60 {SCOPE}\n{2**60}\n", r"line 5: .* 2\^60 entries"),
    "fg table": (f"1\n\n60\n{SCOPE}\n{STATES}\n0\n", r"line 4: .* 2\^60 entries"),
    "bomb": (gzip.compress(b" " * 10**7) * 500, "reading its first"),
    "lines": (gzip.compress(b"1 2 1\n" * 10**6), "1,000,000 lines"),
    "plain": (b" " * 10**7, "reading 10 MB"),
}


@pytest.mark.parametrize("case", OVERSIZED)
def test_an_oversized_file_is_refused_with_the_size_it_needs(saved, monkeypatch, case):
    monkeypatch.setenv("REGIONGRAPH_MAX_MEMORY", "100MB")
    content, message = OVERSIZED[case]
    with pytest.raises(LimitError, match=f"{message}.*REGIONGRAPH_MAX_MEMORY"):
        rg.read(saved(content))


@pytest.mark.parametrize(
    "text", ["MARKOV 1000000000000 2", "MARKOV 1 2 1e12 1 0", "1000000000000\n1\n", "2 1e12\n1 2 1"]
)
def test_a_count_that_the_file_does_not_keep_allocates_nothing(saved, text):
    with pytest.raises(rg.InputError, match="cut short"):
        rg.read(saved(text))


def test_the_user_can_raise_the_limit(saved, monkeypatch):
    path = saved("1000000 0\n")
    monkeypatch.setenv("REGIONGRAPH_MAX_MEMORY", "10MB")
    with pytest.raises(LimitError):
        rg.read(path)
    monkeypatch.setenv("REGIONGRAPH_MAX_MEMORY", "1GB")
    assert rg.read(path).n_variables == 10**6
