"""Checks of a fit, and what it says about the events."""

from hawkes.analysis.attribution import Attribution, attribute
from hawkes.analysis.checking import Check, check
from hawkes.analysis.edge_tables import pairs
from hawkes.analysis.holding_out import HeldOut, held_out
from hawkes.analysis.rescaling import Residuals, residuals
from hawkes.analysis.shapes import KernelShapes, kernel_shapes
from hawkes.analysis.verdict import Verdict

__all__ = [
    "Attribution",
    "Check",
    "HeldOut",
    "KernelShapes",
    "Residuals",
    "Verdict",
    "attribute",
    "check",
    "held_out",
    "kernel_shapes",
    "pairs",
    "residuals",
]
