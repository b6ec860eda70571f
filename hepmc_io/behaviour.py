"""`vector`'s behaviours for our arrays, in a form that can be pickled, and without registering them for the program."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from vector.backends.awkward import behavior


@dataclass(frozen=True)
class _ByKey:
    """Stands for one of `vector`'s lambdas. Users' pickles hold this class's name."""

    key: Any

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return behavior[self.key](*args, **kwargs)


BEHAVIOUR = {
    key: _ByKey(key) if getattr(value, "__name__", "") == "<lambda>" else value for key, value in behavior.items()
}
