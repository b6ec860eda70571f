"""The numbers of scalars and of pairs so far, as conditions on measured bits."""

from __future__ import annotations

from qshower.circuits.dynamic.lines import Case, Lines
from qshower.circuits.dynamic.logic import Condition, FeedForward, all_of, any_of, negate


class Tallies:
    """Devices do no arithmetic, so each count is kept in unary: one condition for each value."""

    def __init__(self, lines: Lines, logic: FeedForward) -> None:
        self.lines, self.logic = lines, logic
        self.scalars_are: dict[int, Condition] = {lines.cases[0][0].scalars: True}
        self.pairs_are: dict[int, Condition] = {0: True}

    def case_is(self, case: Case) -> Condition:
        return all_of(self.scalars_are[case.scalars], self.pairs_are[case.pairs])

    def advance(self, m: int, quiet: Condition, emitted: Condition, split: Condition) -> None:
        """Count what step m did."""
        if m < self.lines.model.steps - 1:
            counts = sorted({case.scalars for case in self.lines.cases[m + 1]})
            moves = {0: quiet, 1: emitted, -1: split}
            self.scalars_are = self._moved(("scalars", m % 2), self.scalars_are, counts, moves)
        moves = {0: negate(split), 1: split}
        self.pairs_are = self._moved(("pairs", m % 2), self.pairs_are, self.lines.pairs(m + 1), moves)

    def _moved(
        self, name: tuple[str, int], old: dict[int, Condition], counts: list[int], moves: dict[int, Condition]
    ) -> dict[int, Condition]:
        if len(counts) == 1:
            return dict.fromkeys(counts, True)
        # Old and new values have different names, so that none is overwritten before it is read.
        new = {n: any_of(*(all_of(old.get(n - d, False), c) for d, c in moves.items())) for n in counts}
        return self.logic.remember_all(name, new)
