"""The system behind a network model: its weights, scaling and proof."""

from dataclasses import dataclass

from sysid_lr._typing import Array
from sysid_lr.models._scaling import Scaling
from sysid_lr.network._layout import Weights


@dataclass(frozen=True, eq=False)
class NetworkSystem:
    """A network in scaled units, driven by inputs that are `delays` samples old."""

    weights: Weights
    metric: Array | None  # the P of its certificate
    limits: Array  # w = ramp(min(v, limits)); infinite for a unit that does not saturate
    kind: str  # what the certificate claims: "contracting" or "bounded"
    scaling: Scaling
    delays: tuple[int, ...]
