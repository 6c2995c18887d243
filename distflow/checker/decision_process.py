"""The graph of a complete search as a Markov decision process, and what a run in it can cost.

In a state whose edges are the outcomes of a draw, chance picks one. In any other the adversary
does, knowing the whole run so far. Means are over the adversaries under which a run ends with
probability 1.
"""

from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from distflow.checker.graph import Graph, Path, strong_components
from distflow.graph.topology import Array

#: A mean is given only if its error is below this share of it, or of 1.
_ACCURACY = 1e-9
#: Differences below this share of the values are taken for rounding.
_ROUNDING = 2e-14
_MOST_POLICIES, _MOST_SWEEPS = 1000, 100
_EXACT_FLOATS = 2.0**52


class DecisionProcess:
    """A graph in which each end has one more edge, to a final state. Costs are given by edge."""

    def __init__(self, graph: Graph[Any], probabilities: Array) -> None:
        """Build the process from a search's graph, without the states from which no run ends.

        `probabilities` has one for each move, which is nan unless the move is a draw.
        """
        self._final, ends = len(graph.states), np.array(graph.ends, np.int32)
        sources = np.concatenate([graph.sources(), ends])
        targets = np.concatenate([graph.targets, np.full_like(ends, self._final)])
        moves = np.concatenate([graph.moves, np.full_like(ends, -1)])
        # A limit on the messages in flight can leave states from which no run ends.
        can_end = self._toward_final(sources, targets) >= 0
        kept = np.flatnonzero(can_end[targets])
        kept = kept[np.argsort(sources[kept], kind="stable")]
        #: By edge. The move of an edge to the final state is -1.
        self.sources, self.targets, self.moves = sources[kept], targets[kept], moves[kept]
        self._probabilities = np.append(probabilities, np.nan)[self.moves]
        self._is_drawn = ~np.isnan(self._probabilities)

    @property
    def has_draws(self) -> bool:
        """Whether chance, and not only the adversary, picks some edge."""
        return bool(self._is_drawn.any())

    @cached_property
    def _labels(self) -> Array:
        """Each state's strongly connected component. No edge leads to a higher label."""
        return strong_components(self._final + 1, self.sources, self.targets)

    def _matrix(self, entries: Any, rows: Array, columns: Array) -> Any:
        """Build a sparse matrix with a row and a column for each state, from these entries."""
        from scipy.sparse import csr_matrix

        return csr_matrix((entries, (rows, columns)), shape=(self._final + 1,) * 2)

    def _toward_final(self, sources: Array, targets: Array) -> Array:
        """Return each state's next on a shortest way to the final state, or below 0 without one."""
        from scipy.sparse.csgraph import breadth_first_order

        backward = self._matrix(np.ones(len(sources)), targets, sources)
        following: Array = breadth_first_order(backward, self._final)[1]
        following[self._final] = self._final
        return following

    def greatest_cost(self, costs: Any) -> tuple[float | None, Path]:
        """Return the most that a run can cost, and such a run. None if that cannot be found.

        Components are in topological order, so a large enough toll on the steps between them makes
        the dearest run a shortest path with no negative length.
        """
        from scipy.sparse.csgraph import dijkstra

        descents = self._labels[self.sources] - self._labels[self.targets]
        on_cycles, toll = costs[descents == 0], float(np.abs(costs).max())
        if (on_cycles > 0).any():
            return None if (on_cycles < 0).any() else inf, []
        if 2 * toll * self._final > _EXACT_FLOATS:
            return None, []
        lengths = toll * descents - costs
        # Of parallel edges only the shortest is kept, since a matrix would add them up.
        edges = np.lexsort((lengths, self.targets, self.sources))
        pairs = self.sources[edges] * np.int64(self._final + 1) + self.targets[edges]
        pairs, firsts = np.unique(pairs, return_index=True)
        edges = edges[firsts]
        backward = self._matrix(lengths[edges], self.targets[edges], self.sources[edges])
        _, following = dijkstra(backward, indices=self._final, return_predecessors=True)
        states = [0]
        while states[-1] != self._final:
            states.append(int(following[states[-1]]))
        steps = np.array(states[:-1], np.int64) * (self._final + 1) + states[1:]
        path = edges[np.searchsorted(pairs, steps)]
        return float(costs[path].sum()), self.moves[path[:-1]].tolist()

    def greatest_mean(self, costs: Any) -> float | None:
        """Return the greatest mean cost of a run. None if it cannot be found to nine digits.

        This is policy iteration from an adversary that ends every run. An improved one that does
        not has found a cycle that gains, and could go round it as often as it liked.
        """
        states, firsts = np.unique(self.sources, return_index=True)
        places = np.searchsorted(states, self.sources)
        is_onward = self.targets == self._toward_final(self.sources, self.targets)[self.sources]
        edges = np.arange(len(costs))
        policy = np.minimum.reduceat(np.where(is_onward, edges, len(costs)), firsts)
        values = np.zeros(self._final + 1)
        for _ in range(_MOST_POLICIES):
            weights = np.nan_to_num(self._probabilities)
            weights[policy[~self._is_drawn[policy]]] = 1
            used = np.flatnonzero(weights)
            if (self._toward_final(self.sources[used], self.targets[used])[states] < 0).any():
                return inf
            chain = _Chain(
                self._matrix(weights[used], self.sources[used], self.targets[used]), self._labels
            )
            values, residual = chain.solve(
                np.bincount(self.sources, weights * costs, len(values)), values
            )
            slack = residual + _ROUNDING * np.abs(values).max()
            estimates, has_improved = values, False
            # Further sweeps carry a gain back along the run, and so spare many solutions.
            for _ in range(_MOST_SWEEPS):
                gains = costs + estimates[self.targets]
                best = np.maximum.reduceat(gains, firsts)
                improves = (best > gains[policy] + 4 * slack) & ~self._is_drawn[policy]
                if not improves.any():
                    break
                best_edges = np.minimum.reduceat(
                    np.where(gains == best[places], edges, len(costs)), firsts
                )
                policy, has_improved = np.where(improves, best_edges, policy), True
                estimates = estimates.copy()
                estimates[states[improves]] = best[improves]
            if not has_improved:
                # Each step of a run can add the slack to the error.
                steps, _ = chain.solve(np.ones(len(values)), np.zeros(len(values)))
                is_accurate = slack * steps[0] < _ACCURACY * max(1, abs(values[0]))
                return float(values[0]) if is_accurate else None
        return None


class _Chain:
    """A Markov chain, whose mean costs solve a sparse linear system.

    With the states in topological order, only edges that close a cycle keep the system from being
    triangular. So its triangular part solves it at once, or else preconditions GMRES well.
    """

    def __init__(self, transitions: Any, labels: Array) -> None:
        from scipy.sparse import identity, triu
        from scipy.sparse.linalg import splu

        self._order = np.argsort(-labels, kind="stable")
        self._system = (identity(len(labels)) - transitions[self._order][:, self._order]).tocsr()
        options = {"permc_spec": "NATURAL", "diag_pivot_thresh": 0}
        self._triangle = splu(triu(self._system, format="csc"), **options)

    def solve(self, costs: Any, guess: Any) -> tuple[Any, float]:
        """Return each state's mean cost to the end, and the greatest residual."""
        from scipy.sparse.linalg import LinearOperator, gmres
        from threadpoolctl import threadpool_limits

        costs, found = costs[self._order], guess[self._order]
        inverse = LinearOperator(self._system.shape, self._triangle.solve)
        found = found + self._triangle.solve(costs - self._system @ found)
        for _ in range(_MOST_SWEEPS):
            rest = costs - self._system @ found
            if np.abs(rest).max() <= _ROUNDING * np.abs(found).max():
                break
            scale, options = np.abs(rest).max(), {"restart": 50, "maxiter": 1, "atol": 0}
            # On vectors this short, threads wait for each other far longer than they work.
            with threadpool_limits(1):
                found += scale * gmres(self._system, rest / scale, M=inverse, **options)[0]
        values = np.empty_like(found)
        values[self._order] = found
        return values, float(np.abs(costs - self._system @ found).max())
