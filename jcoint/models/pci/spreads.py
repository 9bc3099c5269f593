"""The states and the tracker of any number of fitted spreads."""

from dataclasses import dataclass

import numpy as np

from jcoint.core.pci.model import PCIParams
from jcoint.core.pci.tracking import stopped_after
from jcoint.data.panels.block import Block
from jcoint.data.panels.panel import Panel
from jcoint.data.panels.positions import positions_after
from jcoint.data.prices import Watch
from jcoint.models.engine import Spreads
from jcoint.models.pci.specification import PCI
from jcoint.models.pci.states import COLUMNS, block_states
from jcoint.models.pci.tracker import Followed, Tracker
from jcoint.runtime.kernels import read_only, run_batch


@dataclass(frozen=True)
class PCISpreads(Spreads[PCIParams, Followed]):
    model: PCI
    single: bool = False  # whether they are of one fit, and of no batch

    columns = COLUMNS

    def states(self, params: PCIParams, block: Block, *, smooth: bool) -> np.ndarray:
        return block_states(params, block, self.model.method, None, smooth=smooth)

    def followed(self, params: PCIParams, block: Block) -> Followed:
        seen = np.asarray(block.seen)
        stopped = run_batch(stopped_after, params, seen, block.mask, method=self.model.method)
        watch = Watch.of(np.asarray(block.values), seen, block.lengths)
        return Followed(stopped, watch, seen[np.arange(len(seen)), block.lengths - 1])

    def tracker(self, panel: Panel, status: np.ndarray, followed: Followed) -> Tracker:
        positions = positions_after(panel, self.model.target)
        return Tracker(self.model, status, status, positions, read_only(followed), self.single)
