"""Checkpoints of format 1, in which each stack of layers was one vector of weights."""

import copy
from typing import Any

from torch import Tensor, nn

from hypersindy.errors import InputError
from hypersindy.nn.hypernetwork import GatedHypernetwork

Pieces = dict[str, dict[str, Any]]  # for each old parameter, the new ones with their shapes


def from_format_1(checkpoint: dict[str, Any], module: nn.Module) -> None:
    """Rewrite the `checkpoint` in place."""
    _split_layers(checkpoint, module)
    if history := checkpoint.get("callbacks", {}).get("History"):  # it had no steps
        loop = checkpoint["loops"]["fit_loop"]["epoch_loop.batch_progress"]
        rows, batches = len(history["epoch"]), loop["total"]["ready"]
        whole = batches - loop["current"]["ready"] * (rows <= checkpoint["epoch"])
        steps = checkpoint["global_step"] * whole / batches
        history.setdefault("step", [round(steps * (k + 1) / rows) - 1 for k in range(rows)])


def _split_layers(checkpoint: dict[str, Any], module: nn.Module) -> None:
    """The weights, and the optimisers' averages of them, for the `module`'s layers."""
    old = checkpoint["state_dict"]
    pieces = _pieces(old, module)
    if all(list(new) == [name] for name, new in pieces.items()):
        return
    checkpoint["state_dict"] = _weights(old, pieces)
    for state in checkpoint.get("callbacks", {}).values():
        if averaged := state.get("average_model_state"):  # of StochasticWeightAveraging
            state["average_model_state"] = _weights(averaged, pieces)
    order = [name for name, _ in module.named_parameters()]
    for optimizer in checkpoint.get("optimizer_states", ()):
        unused = {name: old[name].shape for name in pieces}
        states: dict[int, Any] = {}
        count = 0
        for group in optimizer["param_groups"]:
            split: dict[str, Any] = {}
            for index in group["params"]:
                state = optimizer["state"].get(index, {})
                name = _owner(state, unused)
                split |= _split_state(state, unused.pop(name), pieces[name])
            names = sorted(split, key=order.index)
            group["params"] = list(range(count, count + len(names)))
            states |= {count + k: split[name] for k, name in enumerate(names) if split[name]}
            count += len(names)
        optimizer["state"] = states


def _pieces(old: dict[str, Tensor], module: nn.Module) -> Pieces:
    """In the old order of the parameters."""
    shapes = {name: parameter.shape for name, parameter in module.named_parameters()}
    buffers = dict(module.named_buffers())
    pieces: Pieces = {}
    for name, value in old.items():
        stack, _, last = name.rpartition(".")
        if name in shapes:
            names = [name]
        elif last == "weights":
            names = [new for new in shapes if new.startswith(f"{stack}.")]
        elif stack == "decoder" and isinstance(module.decoder, GatedHypernetwork):
            names = [new for new in shapes if new == f"decoder.head.{last}"]
        else:
            names = []
        if name not in buffers and sum(shapes[new].numel() for new in names) == value.numel():
            pieces[name] = {new: shapes[new] for new in names}
    return pieces


def _split(values: Tensor, shapes: dict[str, Any]) -> dict[str, Tensor]:
    parts = values.flatten().split([shape.numel() for shape in shapes.values()])
    return {name: part.view(shapes[name]).clone() for name, part in zip(shapes, parts, strict=True)}


def _weights(old: dict[str, Tensor], pieces: Pieces) -> dict[str, Tensor]:
    new: dict[str, Tensor] = {}
    for name, values in old.items():
        new |= _split(values, pieces[name]) if name in pieces else {name: values}
    return new


def _owner(state: dict[str, Any], unused: dict[str, Any]) -> str:
    """An optimiser stores no names, and a user's groups may be in any order. So go by the shape."""
    shapes = [value.shape for value in state.values() if isinstance(value, Tensor) and value.ndim]
    for name, shape in unused.items():
        if shape in shapes or not shapes:
            return name
    raise InputError(
        "The checkpoint's networks are not this module's. Give the settings that it was trained "
        "with, or the networks, as in load_from_checkpoint(path, encoder=..., decoder=...)."
    )


def _split_state(state: dict[str, Any], shape: Any, shapes: dict[str, Any]) -> dict[str, Any]:
    split: dict[str, Any] = {name: {} for name in shapes}
    for key, value in state.items():
        parts = _split(value, shapes) if getattr(value, "shape", None) == shape else {}
        for name, own in split.items():
            own[key] = parts[name] if parts else copy.deepcopy(value)  # each counts its own steps
    return split
