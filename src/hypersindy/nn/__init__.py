"""The encoder, the hypernetwork and the gates, in plain torch."""

from hypersindy.nn.encoder import Encoder
from hypersindy.nn.hypernetwork import GatedHypernetwork
from hypersindy.nn.shapes import ShapeHypernetwork, SourceEncoder

__all__ = ["Encoder", "GatedHypernetwork", "ShapeHypernetwork", "SourceEncoder"]
