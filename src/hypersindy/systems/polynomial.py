"""Just enough algebra to expand a system's equations into terms."""

from dataclasses import dataclass

from hypersindy.model.spec import MAX_DEGREE, MAX_TERMS


class NotPolynomialError(ArithmeticError):
    """The operation's result is not a polynomial of a size that we can use."""


@dataclass(frozen=True)
class Polynomial:
    """Coefficients by monomial, a sorted tuple of its factors' positions."""

    coefficients: dict[tuple[int, ...], float]

    @classmethod
    def number(cls, value: float) -> "Polynomial":
        return cls({(): value})

    def __add__(self, other: "Polynomial") -> "Polynomial":
        total = dict(self.coefficients)
        for factors, value in other.coefficients.items():
            total[factors] = total.get(factors, 0.0) + value
        return Polynomial(total)

    def __neg__(self) -> "Polynomial":
        return self * Polynomial.number(-1.0)

    def __sub__(self, other: "Polynomial") -> "Polynomial":
        return self + -other

    def __mul__(self, other: "Polynomial") -> "Polynomial":
        product: dict[tuple[int, ...], float] = {}
        for left, a in self.coefficients.items():
            for right, b in other.coefficients.items():
                factors = tuple(sorted(left + right))
                product[factors] = product.get(factors, 0.0) + a * b
            if len(product) > MAX_TERMS:
                raise NotPolynomialError
        return Polynomial(product)

    def __truediv__(self, other: "Polynomial") -> "Polynomial":
        return self * Polynomial.number(1 / other._constant())

    def __pow__(self, other: "Polynomial") -> "Polynomial":
        power = other._constant()
        if power not in range(MAX_DEGREE + 1):
            raise NotPolynomialError
        result = Polynomial.number(1.0)
        for _ in range(int(power)):
            result *= self
        return result

    def _constant(self) -> float:
        if set(self.coefficients) != {()}:
            raise NotPolynomialError
        return self.coefficients[()]
