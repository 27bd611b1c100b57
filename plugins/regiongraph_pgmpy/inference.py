"""pgmpy's inference interface, answered by regiongraph."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pgmpy.factors.discrete import DiscreteFactor
from pgmpy.inference import Inference
from pgmpy.models import DiscreteBayesianNetwork

import regiongraph as rg
from regiongraph import FactorGraph, InputError
from regiongraph.extend import FloatArray, checks, require_memory
from regiongraph_pgmpy.conversion import aligned, from_pgmpy
from regiongraph_pgmpy.joints import Joint

_OPTIONS = ("tol", "max_iter", "damping", "seed", "threads", "start", "time_limit")
_MAX_PRODUCT_SCHEMES = ("junction-tree", "bethe", "tree-reweighted")
_BYTES_PER_ENTRY = 64


class _Case(NamedTuple):
    """All that a run depends on, in a form that can be compared."""

    evidence: dict[Hashable, Any]
    likelihoods: list[tuple[int, list[float]]]  # the virtual evidence
    kept: list[int] | None = None  # the variables that matter, if not all


class _Verdict(NamedTuple):
    result: Any = None
    exact: bool | None = None
    converged: bool | None = None


class RegionGraphInference(Inference):
    """Stands in for `VariableElimination`, and approximates where exact inference does not fit.

    The model is read once, when this object is made; later changes to it are not seen. Queries
    with the same evidence share one run. Threads may share the object.

    scheme, solver, options: as for `regiongraph.infer`.

    >>> from regiongraph_pgmpy import to_pgmpy
    >>> network = to_pgmpy(rg.IsingModel([(0, 1), (1, 2)], 1.0, labels="abc"))
    >>> infer = RegionGraphInference(network)
    >>> infer.query(["c"], evidence={"a": 1}).values.round(3), infer.exact
    (array([0.21, 0.79]), True)
    """

    def __init__(
        self, model: Any, scheme: Any = "auto", solver: Any = "auto", **options: Any
    ) -> None:
        # Inference.__init__ is left out: its checks take quadratic time, and refuse equal factors.
        for option in options:
            checks.choice("option", option, _OPTIONS)
        self.model, self.scheme, self.solver, self._options = model, scheme, solver, options
        self._graph = from_pgmpy(model)
        self.variables = list(self._graph.labels)
        self._states = dict(zip(self.variables, self._graph.state_names or (), strict=True))
        self._prunable = isinstance(model, DiscreteBayesianNetwork) and scheme == "auto"
        self._too_wide = False
        self._cached: tuple[_Case, rg.Result] | None = None
        self._last = _Verdict()

    @property
    def result(self) -> Any:
        """What `regiongraph.infer` or `most_probable` returned for the last query."""
        return self._last.result

    @property
    def exact(self) -> bool | None:
        """Whether the last answer was exact; None before the first."""
        return self._last.exact

    @property
    def converged(self) -> bool | None:
        """Whether every run behind the last answer converged; None before the first."""
        return self._last.converged

    def query(
        self,
        variables: Iterable[Hashable],
        evidence: Mapping[Hashable, Any] | None = None,
        virtual_evidence: Iterable[DiscreteFactor] | None = None,
        joint: bool = True,
        show_progress: bool = False,
        *,
        elimination_order: Any = None,
    ) -> Any:
        """The normalised DiscreteFactor of `variables`, or with `joint=False` a dict of each one's.

        evidence: from variables to the names of their states.
        virtual_evidence: factors or CPDs on one variable each, which multiply its weights.
        elimination_order: ignored, so that calls written for VariableElimination run unchanged.
        """
        case = self._case(evidence, virtual_evidence)
        labels = self._asked(variables, case)
        if joint and len(labels) > 1:
            size = _BYTES_PER_ENTRY * math.prod(float(len(self._states[v])) for v in labels)
            require_memory(size, f"the joint of {len(labels)} variables", "Pass joint=False")
        result = self._solve(case, labels, show_progress)
        if not joint:
            self._last = _Verdict(result, result.exact, result.converged)
            return {label: self._factor([label], result.marginal(label)) for label in labels}
        found = Joint(
            labels, case.evidence, result, lambda more: self._run(result.model, more, show_progress)
        )
        self._last = _Verdict(result, found.exact, found.converged)
        return self._factor(labels, found.table)

    def map_query(
        self,
        variables: Iterable[Hashable] | None = None,
        evidence: Mapping[Hashable, Any] | None = None,
        virtual_evidence: Iterable[DiscreteFactor] | None = None,
        show_progress: bool = False,
        *,
        elimination_order: Any = None,
    ) -> dict[Hashable, Any]:
        """The jointly most probable states of `variables`, with all others summed out.

        By default `variables` are all that are not observed. The rest is as in `query`.
        """
        case = self._case(evidence, virtual_evidence)
        if variables is None or (isinstance(variables, list | tuple | set) and not variables):
            labels = [label for label in self.variables if label not in case.evidence]
        else:
            labels = self._asked(variables, case)
        name = self.scheme.partition(":")[0] if isinstance(self.scheme, str) else None
        best = rg.most_probable(
            self._model_for(self._pruned(case, labels)),
            self.scheme if name in _MAX_PRODUCT_SCHEMES else "auto",
            evidence=case.evidence,
            variables=labels,
            max_iter=self._options.get("max_iter"),
            time_limit=self._options.get("time_limit"),
            progress=show_progress,
        )
        self._last = _Verdict(best, best.exact, best.converged)
        return dict(best.assignment)

    def _solve(self, case: _Case, labels: Sequence[Hashable], progress: bool) -> rg.Result:
        """One run on the whole network serves every query, unless only a part can be exact."""
        if (cached := self._cached) and cached[0] == case:
            return cached[1]
        whole = None
        if not self._too_wide:
            whole = self._run(self._model_for(case), case.evidence, progress)
            self._too_wide = self._prunable and not whole.exact
        if self._too_wide and (part := self._pruned(case, labels)).kept:
            result = self._run(self._model_for(part), case.evidence, progress)
            if result.exact:
                return result
        whole = whole or self._run(self._model_for(case), case.evidence, progress)
        self._cached = case, whole
        return whole

    def _run(self, model: Any, evidence: Mapping[Hashable, Any], progress: bool) -> rg.Result:
        options = {"evidence": evidence, "progress": progress, **self._options}
        return rg.infer(model, self.scheme, self.solver, **options)

    def _pruned(self, case: _Case, labels: Sequence[Hashable]) -> _Case:
        """In a Bayesian network, only the ancestors of what is asked or observed matter."""
        if not self._prunable:
            return case
        waiting = [self._graph.index(label) for label in (*labels, *case.evidence)]
        waiting += [variable for variable, _ in case.likelihoods]
        kept: set[int] = set()
        while waiting:
            if (variable := waiting.pop()) not in kept:
                kept.add(variable)
                waiting += self._factors[variable][0]
        return case if len(kept) == len(self.variables) else case._replace(kept=sorted(kept))

    def _model_for(self, case: _Case) -> FactorGraph:
        if case.kept is None and not case.likelihoods:
            return self._graph
        kept = case.kept or range(len(self.variables))
        factors = [self._factors[k] for k in case.kept] if case.kept else self._factors
        factors = factors + [((v,), np.array(weights)) for v, weights in case.likelihoods]
        place = {variable: k for k, variable in enumerate(kept)}
        labels = [self.variables[variable] for variable in kept]
        return FactorGraph(
            [len(self._states[label]) for label in labels],
            [([place[variable] for variable in scope], table) for scope, table in factors],
            labels=labels,
            state_names=[self._states[label] for label in labels],
        )

    @cached_property
    def _factors(self) -> list[tuple[tuple[int, ...], FloatArray]]:
        return self._graph.factors

    def _case(self, evidence: Any, virtual_evidence: Any) -> _Case:
        if evidence is not None and not hasattr(evidence, "items"):
            raise InputError("evidence must be a dict from variables to the names of their states")
        observed = {} if evidence is None else dict(evidence.items())
        for label, state in observed.items():
            states = self._states[self.variables[self._graph.index(label)]]
            if not isinstance(state, Hashable) or state not in states:
                raise InputError(
                    f"the variable {label!r} has no state {state!r}; use one of {list(states)}"
                )
        if isinstance(virtual_evidence, DiscreteFactor):
            virtual_evidence = [virtual_evidence]
        return _Case(observed, [self._likelihood(factor) for factor in virtual_evidence or ()])

    def _likelihood(self, factor: Any) -> tuple[int, list[float]]:
        if not isinstance(factor, DiscreteFactor) or len(factor.variables) != 1:
            raise InputError(
                "virtual_evidence must be a list of DiscreteFactor or TabularCPD, "
                f"each on one variable; got {factor!r}"
            )
        variable = self._graph.index(factor.variables[0])
        return variable, aligned(factor, [self._states[self.variables[variable]]]).tolist()

    def _asked(self, variables: Any, case: _Case) -> list[Hashable]:
        if isinstance(variables, str) or not isinstance(variables, Iterable):
            raise InputError(f"variables must be a list, such as [{variables!r}]")
        indices = [self._graph.index(label) for label in variables]
        if isinstance(variables, set | frozenset):
            indices.sort()
        labels = [self.variables[variable] for variable in indices]
        if not labels or len(set(labels)) < len(labels):
            raise InputError("variables must list one or more different variables")
        if both := [label for label in labels if label in case.evidence]:
            raise InputError(f"{both[0]!r} is both asked for and observed; leave it out of one")
        return labels

    def _factor(self, labels: Sequence[Hashable], table: FloatArray) -> DiscreteFactor:
        states = {label: list(self._states[label]) for label in labels}
        return DiscreteFactor(labels, table.shape, table, state_names=states)
