"""What pictures and sections show, apart from how they are drawn. The page and matplotlib both draw these."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

# The palette of Okabe and Ito, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PINK, SKY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"
INK, GREY = "#222222", "#999999"
_GROUP_COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY, RED, INK)
_BLUES = ("#ffffff", "#c6dbef", "#6baed6", "#2171b5", "#08306b")


def group_colour(label: int) -> str:
    return GREY if label < 0 else _GROUP_COLOURS[label % len(_GROUP_COLOURS)]


@dataclass(frozen=True)
class Series:
    """Marks of one kind. A "band" fills from `y` to `upper`. `text` is what hovering over each mark says."""

    kind: Literal["line", "dashes", "area", "band", "points"]
    x: Any
    y: Any
    label: str = ""
    colour: str = BLUE
    upper: Any = None
    text: list[str] | None = None


@dataclass(frozen=True)
class Shade:
    """Stretches (n, 2) of the x axis."""

    spans: np.ndarray
    label: str
    colour: str


@dataclass(frozen=True)
class Axis:
    title: str
    ticks: list[tuple[float, str]] | None = None
    limits: tuple[float, float] | None = None
    is_log: bool = False


@dataclass(frozen=True)
class Chart:
    x: Axis
    y: Axis
    series: list[Series]
    shades: list[Shade] = field(default_factory=list)
    kind: str = "chart"


@dataclass(frozen=True)
class Heatmap:
    """`values[row, column]` among streams. `blocks` holds the first row and the size of each group."""

    names: list[str]
    values: np.ndarray
    blocks: list[tuple[int, int]]
    unit: str
    is_directed: bool
    limits: tuple[float, float]
    colours: list[tuple[float, str]]
    kind: str = "heatmap"


@dataclass(frozen=True)
class GraphChart:
    """Streams at places, and edges that run heaviest first. Those in `drawn` make the overview."""

    names: list[str]
    labels: np.ndarray
    colours: list[str]
    x: np.ndarray
    y: np.ndarray
    is_named: bool  # whether there is room to write every name
    sources: np.ndarray
    targets: np.ndarray
    weights: np.ndarray
    stderr: np.ndarray | None
    own: np.ndarray  # each stream's edge to itself
    drawn: np.ndarray
    n_listed: int  # the most edges into or out of a stream that are sure to be here
    is_directed: bool
    kind: str = "network"


def colour_scale(values: np.ndarray) -> tuple[tuple[float, float], list[tuple[float, str]]]:
    """Limits and colour stops under which neither the diagonal nor a few large cells wash out the rest."""
    sizes = np.abs(np.nan_to_num(values))
    between = sizes[~np.eye(len(values), dtype=bool) & (sizes > 0)]
    top = float(np.quantile(between, 0.99, method="higher") if len(between) else sizes.max()) or 1.0
    top = max(top, 0.1 * float(sizes.max()))  # or mere noise between streams would look strong
    if (values < -0.02 * top).any():
        return (-top, top), [(0.0, RED), (0.5, _BLUES[0]), (0.625, _BLUES[2]), (1.0, _BLUES[-1])]
    return (0.0, top), [((k / (len(_BLUES) - 1)) ** 2, colour) for k, colour in enumerate(_BLUES)]


@dataclass(frozen=True)
class PageTable:
    """Cells of text. The columns in `numeric` align right."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[int] = ()


@dataclass(frozen=True)
class PagePanel:
    """A picture or a table. Of several named `views` of a picture, the reader chooses one."""

    key: str
    title: str
    caption: str
    views: Sequence[tuple[str, Chart | Heatmap | GraphChart]] = ()
    table: PageTable | None = None
    is_wide: bool = False


@dataclass
class Section:
    findings: list[str] = field(default_factory=list)
    panels: list[PagePanel] = field(default_factory=list)
    settings: list[tuple[str, str, str]] = field(default_factory=list)  # name, value, reason
    notes: list[str] = field(default_factory=list)
