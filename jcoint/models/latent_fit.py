"""What a fit with hidden states adds."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from jcoint.core.estimate import ParamsT
from jcoint.data.history import rows_among_fitted
from jcoint.data.panels.block import Block
from jcoint.data.table import Data, Table
from jcoint.errors import require_choice
from jcoint.models.contracts import Latent
from jcoint.models.fit import Fit
from jcoint.models.origin import history_table, rows_for_filter
from jcoint.runtime.execution import DEFAULT_EXECUTION
from jcoint.runtime.kernels import take

LatentType = TypeVar("LatentType", bound=Latent)


@dataclass(frozen=True, eq=False, repr=False)
class LatentFit(Fit[LatentType, ParamsT]):
    """A maximum likelihood fit of a model with hidden states."""

    def states(self, data: Data | None = None, *, kind: str = "filtered") -> pd.DataFrame:
        """Return the hidden states, by date and name.

        Args:
            data: Other rows of the same series; by default, the fitted ones. If they follow
                the fitted rows or overlap them, the filter continues from the earlier fitted rows.
            kind: `filtered` takes each row's states from the rows up to it only. `smoothed` takes
                them from all the rows.
        """
        require_choice("kind", kind, ("filtered", "smoothed"))
        family = self._family
        table = history_table(data, self._table, family.data_rules, family.presample)
        rows = rows_for_filter(table, self._table, family.data_rules)
        values = self._states_in(rows, smooth=kind == "smoothed")
        asked_for = values[0, rows_among_fitted(table, self._table)]
        return pd.DataFrame(asked_for, table.calendar.index, family.state_names(table))

    def _state_means(self, data: Data, kind: str) -> pd.DataFrame:
        """Give the table that a batch stacks for its own `states`."""
        return self.states(data, kind=kind)

    def _states_in(self, rows: Table, *, smooth: bool) -> np.ndarray:
        """Filter or smooth these rows, as a batch of one."""
        params = take(self.params, None)
        return self._family.states(params, Block.of(rows), DEFAULT_EXECUTION, smooth=smooth)
