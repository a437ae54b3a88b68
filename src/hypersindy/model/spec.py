"""What a user asks of the library, before the variables are known."""

import difflib
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from hypersindy.arrays import Array
from hypersindy.errors import InputError
from hypersindy.language.expansion import MAX_DEGREE, MAX_TERMS
from hypersindy.language.expression import Expression, UnknownName
from hypersindy.model.flows import total_weights
from hypersindy.model.library import Library, Term


@dataclass(frozen=True)
class LibrarySpec:
    """Monomials up to `degree`, sines and cosines up to `frequencies`, and `expressions`.

    `forbid` and `force` map a variable to the terms that its equation must lack or hold.
    `parameters` are the constants inside expressions, with the values that their fit starts from.
    `conserve` lists linear combinations of the variables that drift and noise leave unchanged.
    """

    degree: int = 3
    constant: bool = True
    frequencies: int = 0
    expressions: Sequence[str] = ()
    forbid: Mapping[str, Sequence[str]] = field(default_factory=dict)
    force: Mapping[str, Sequence[str]] = field(default_factory=dict)
    parameters: Mapping[str, float] = field(default_factory=dict)
    conserve: Sequence[str] = field(default_factory=list)

    def build(self, variables: Sequence[str], inputs: Sequence[str] = ()) -> Library:
        symbols = (*variables, *inputs)
        texts = list(dict.fromkeys(text.strip() for text in _listed(self.expressions)))
        self._check_size(len(symbols), len(texts))
        parameters = _starts(self.parameters, symbols)
        terms = [
            Term.monomial(factors, symbols)
            for degree in range(0 if self.constant else 1, self.degree + 1)
            for factors in itertools.combinations_with_replacement(range(len(symbols)), degree)
        ]
        terms += [
            Term(f"{wave}({k} {name})", expression=Expression(f"{wave}({k}*`{quoted}`)", symbols))
            for k in range(1, self.frequencies + 1)
            for name, quoted in ((name, name.replace("`", "``")) for name in symbols)
            for wave in ("sin", "cos")
        ]
        known = {term.name for term in terms}
        if len(known) < len(terms):
            raise InputError(
                f"With the names {', '.join(symbols)}, two terms would be spelled alike. "
                "Rename the variables so that none is '1' or a product of the others."
            )
        terms += [_formula(text, symbols, parameters) for text in texts if text not in known]
        if not terms:
            raise InputError("The library has no terms. Raise the degree or add expressions.")
        library = Library(tuple(variables), tuple(terms), tuple(inputs))
        for name in sorted(parameters.keys() - library.parameters.keys()):
            raise InputError(
                f"The parameter {name!r} is in no expression. Add one that holds it, such as "
                f"'x/({name} + x)', or remove it from parameters."
            )
        return library

    def totals(self, variables: Sequence[str]) -> Array:
        """The weights of each conserved total, (totals, variables)."""
        if isinstance(self.conserve, Mapping):
            raise InputError("Give conserve as a list of totals, such as ['a + b + c'].")
        rows = [total_weights(text, variables) for text in _listed(self.conserve)]
        totals = np.reshape(rows, (len(rows), len(variables)))
        if rows and np.linalg.matrix_rank(totals) == len(variables):
            raise InputError(
                f"Conserving {', '.join(map(repr, _listed(self.conserve)))} leaves no variable "
                "free to change. Conserve fewer totals than there are variables."
            )
        return totals

    def constraints(self, library: Library) -> tuple[Array, Array]:
        """The masks `allowed` and `forced`, each (variables, terms)."""
        self.totals(library.variables)  # so that a bad total is refused as early as a bad term
        forbidden, forced = _mask(self.forbid, library), _mask(self.force, library)
        for i, j in np.argwhere(forbidden & forced):
            raise InputError(
                f"The term {library.names[j]!r} is both forced and forbidden for "
                f"{library.variables[i]!r}. Remove it from one of the two."
            )
        return ~forbidden, forced

    def plain(self) -> dict[str, Any]:
        """The fields as JSON values, once `build` and `constraints` have accepted them.

        `parameters` and `conserve` appear only when set, so that older stored settings still match.
        """
        optional = {
            "parameters": _starts(self.parameters, ()),
            "conserve": _listed(self.conserve),
        }
        return {
            "degree": int(self.degree),
            "constant": bool(self.constant),
            "frequencies": int(self.frequencies),
            "expressions": _listed(self.expressions),
            "forbid": {str(name): _listed(terms) for name, terms in self.forbid.items()},
            "force": {str(name): _listed(terms) for name, terms in self.force.items()},
            **{name: value for name, value in optional.items() if value},
        }

    def _check_size(self, symbols: int, expressions: int) -> None:
        for name, most in (("degree", MAX_DEGREE), ("frequencies", MAX_TERMS)):
            value = getattr(self, name)
            if (
                isinstance(value, bool)
                or not isinstance(value, int | np.integer)
                or not 0 <= value <= most
            ):
                raise InputError(
                    f"The library's {name} must be a whole number from 0 to {most}, not {value!r}."
                )
        count = math.comb(symbols + self.degree, self.degree) + 2 * self.frequencies * symbols
        if count > MAX_TERMS:
            raise InputError(
                f"A library of degree {self.degree} in {symbols} variables has {count:,} terms, "
                f"too many for memory (the limit is {MAX_TERMS:,}). "
                "Lower library.degree or fit fewer variables."
            )
        if count + expressions > MAX_TERMS:
            raise InputError(
                f"With its {expressions:,} expressions the library has {count + expressions:,} "
                f"terms, too many for memory (the limit is {MAX_TERMS:,}). "
                "Give fewer library.expressions or lower library.degree."
            )


def _formula(text: str, symbols: tuple[str, ...], parameters: dict[str, float]) -> Term:
    try:
        return Term(text, expression=Expression(text, symbols, tuple(parameters.items())))
    except UnknownName as error:
        raise InputError(
            f"{error} If it is a constant to fit, give its starting value in parameters, "
            f"as in {{{error.name!r}: 1.0}}."
        ) from None


def _starts(parameters: object, symbols: tuple[str, ...]) -> dict[str, float]:
    if not isinstance(parameters, Mapping | None):
        raise InputError(
            "Give parameters as a mapping from a name to its starting value, such as {'K': 1.0}, "
            f"not {parameters!r}."
        )
    for name, value in (parameters or {}).items():
        if not isinstance(name, str) or not name.isidentifier():
            raise InputError(f"A parameter needs a plain name, such as K or k_2, not {name!r}.")
        if name in symbols or name == "pi":
            raise InputError(
                f"The parameter {name!r} has the name of a variable, an input or pi. Rename it."
            )
        if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(
                f"The parameter {name!r} needs a finite number to start from, not {value!r}."
            )
    return {name: float(value) for name, value in (parameters or {}).items()}


def _listed(names: object) -> list[str]:
    # A config gives the constant term as the number 1, and people write one name without a list.
    if isinstance(names, Iterable) and not isinstance(names, str):
        return [str(name) for name in names]
    return [] if names is None else [str(names)]


def _mask(choice: Mapping[str, Sequence[str]], library: Library) -> Array:
    if not isinstance(choice, Mapping):
        raise InputError("Give forbid and force as a mapping from a variable to a list of terms.")
    mask = np.zeros((len(library.variables), len(library)), dtype=bool)
    names = library.names
    for variable, terms in choice.items():
        if str(variable) not in library.variables:
            raise InputError(
                f"Cannot forbid or force terms for {variable!r}: "
                f"the variables are {', '.join(library.variables)}."
            )
        for name in _listed(terms):
            if name not in names:
                nearest = difflib.get_close_matches(name, names, n=4, cutoff=0)
                raise InputError(
                    f"The library has no term {name!r}. "
                    f"The nearest are {', '.join(map(repr, nearest))}."
                )
            mask[library.variables.index(str(variable)), names.index(name)] = True
    return mask
