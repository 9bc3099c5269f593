"""The options of a `StateSpaceModel`."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import KW_ONLY, dataclass, field

from pandas.api.types import is_list_like

from jcoint.bayes.state_space.program import Programs
from jcoint.core.kalman.state_space import StateSpace
from jcoint.errors import InputError
from jcoint.models.model import FitType, Model


@dataclass(frozen=True, repr=False)
class StateSpaceOptions(Model[FitType]):
    """`_programs` is set in a result's model, which so keeps the function as it was when fitted."""

    function: Callable[..., StateSpace]
    _: KW_ONLY
    states: Sequence[Hashable] | None = None
    _programs: Programs | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(
                "A StateSpaceModel takes a function that samples its parameters with NumPyro and "
                f"returns a StateSpace, not a {type(self.function).__name__}."
            )
        if self._programs is not None and self._programs.function is not self.function:
            object.__setattr__(self, "_programs", None)
        if self.states is None:
            return
        names = tuple(self.states) if is_list_like(self.states) else (self.states,)
        if len(set(names)) < len(names):
            raise InputError(f"states must give each state a name of its own, not {self.states!r}.")
        object.__setattr__(self, "states", names)

    def __repr__(self) -> str:
        function = getattr(self.function, "func", self.function)  # A partial has no name.
        return f"StateSpaceModel({getattr(function, '__name__', type(function).__name__)})"
