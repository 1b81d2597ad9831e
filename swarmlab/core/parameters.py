"""Parameters are declared once; checks, sliders, sweeps and docs all read the declaration."""

import dataclasses
import functools
import inspect
import re
import unicodedata
from typing import Any, Literal, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from swarmlab.core import box, checks
from swarmlab.system import spelling

Kind = Literal["number", "count", "flag", "choice", "vector", "function", "varying", "box", "other"]


@dataclasses.dataclass(frozen=True)
class Declaration:
    """What `parameter` was told about one field."""

    default: Any
    about: str = ""
    symbol: str = ""
    unit: str = ""
    above: float | None = None
    at_least: float | None = None
    at_most: float | None = None
    slider: tuple[float, float] | None = None
    choices: tuple[Any, ...] = ()
    simplex: bool = False
    kind: Kind | None = None

    def checked(self, name: str, value: Any) -> Any:
        """Return `value` in its normal form, or raise."""
        limits = {"above": self.above, "at_least": self.at_least, "at_most": self.at_most}
        if self.kind == "box" or (name == "box" and value is None):
            return box.checked(value)
        if self.kind == "other" or (value is None and self.default is None):
            return value
        if checks.traced(value):
            if self.kind in ("vector", "varying") and np.iterable(value):
                return tuple(value) if self.kind == "vector" else jnp.asarray(value)
            return value
        if self.kind == "choice":
            return checks.choice(name, value, self.choices)
        if self.kind == "flag":
            if not isinstance(value, bool | np.bool_):
                raise TypeError(f"{name} must be True or False, but got {value!r}")
            return bool(value)
        if self.kind in ("function", "varying") and callable(value):
            return value
        if self.kind == "function":
            raise TypeError(f"{name} must be a function of one number, but got {value!r}")
        if self.kind in ("vector", "varying") and (np.iterable(value) and type(value) is not str):
            values = checks.array(name, value)
            if values.ndim != 1 or not values.size:
                raise ValueError(f"{name} must be a flat list, but has shape {values.shape}")
            checks.number(name, values.min(), **limits)
            checks.number(name, values.max(), **limits)
            values.flags.writeable = False
            return tuple(values.tolist()) if self.kind == "vector" else values
        return (checks.count if self.kind == "count" else checks.number)(name, value, **limits)


def parameter(
    default: Any,
    about: str = "",
    *,
    symbol: str = "",
    unit: str = "",
    above: float | None = None,
    at_least: float | None = None,
    at_most: float | None = None,
    slider: tuple[float, float] | None = None,
    choices: tuple[Any, ...] = (),
    simplex: bool = False,
    kind: Kind | None = None,
) -> Any:
    """Declare a parameter of a model, for its checks, sliders and labels.

    Annotate the field as `float`, as `int` for a count, or as `bool` for a flag.

    Args:
        default: the value if none is given. None makes the parameter optional.
        about: a few words on what it means.
        symbol: its symbol in the equations, such as "η".
        unit: its unit, such as "m". This is only a label.
        above: a limit that the value must exceed.
        at_least, at_most: the least and the greatest valid value.
        slider: the `(low, high)` range of its slider.
        choices: the only values allowed, if it is a choice among a few.
        simplex: True marks it as one of the model's weights that must sum to 1.
        kind: "vector" allows a tuple as well as a number, and "varying" allows one number per
            animal or a function of time. By default the annotation, default and choices decide.

    Returns:
        A field, to assign in the body of the class.

    Example:
        >>> class Spring(sl.Parameters):
        ...     length: float = sl.parameter(1.0, "rest length", above=0, slider=(0.2, 3))
        >>> Spring().replace(length=2)
        Spring(length=2.0)
    """
    limits = above, at_least, at_most
    return declared_field(
        Declaration(default, about, symbol, unit, *limits, slider, choices, simplex, kind)
    )


def declared_field(declared: Declaration, kw_only: bool = False) -> Any:
    """The dataclass field for a declaration."""
    # Flags and named choices are not numbers, so a model that is passed to jax.jit keeps them.
    named = any(isinstance(option, bool | str) for option in declared.choices)
    static = named or isinstance(declared.default, bool)
    return eqx.field(
        default_factory=lambda: declared.default,
        static=static,
        kw_only=kw_only,
        metadata={"declaration": declared},
    )


@functools.cache
def declarations(cls: type) -> dict[str, Declaration]:
    """The declaration of each field of `cls`, in the order of its constructor."""
    result = {}
    for field in sorted(dataclasses.fields(cls), key=lambda field: field.kw_only is True):
        declared = field.metadata.get("declaration", Declaration(field.default))
        kind = declared.kind or _kind(field, declared)
        result[field.name] = dataclasses.replace(declared, kind=kind)
    return result


def _kind(field: dataclasses.Field, declared: Declaration) -> Kind:
    annotation = getattr(field.type, "__name__", str(field.type)).removesuffix(" | None")
    if declared.choices:
        return "choice"
    if callable(declared.default):
        return "function"
    kinds: dict[str, Kind] = {"float": "number", "int": "count", "bool": "flag"}
    return kinds.get(annotation, "other")


class Parameters(eqx.Module):
    """An immutable set of declared parameters: the base of models and of force functions."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        _adopt_plain_defaults(cls)

    def __new__(cls, *values: Any, **named: Any) -> Self:
        if (names := _keywords(cls)) is not None and named.keys() - names:
            spelling.check_keywords(cls.__name__, named, names, symbols(cls))
        return super().__new__(cls)

    def __check_init__(self) -> None:
        for name, declared in declarations(type(self)).items():
            object.__setattr__(self, name, declared.checked(name, getattr(self, name)))
        if not checks.traced(self.parameters()):
            check_simplex(self)
            self.check()

    def check(self) -> None:
        """Override to raise ValueError for a combination of parameters that makes no sense."""

    def parameters(self) -> dict[str, Any]:
        """Collect the parameters' values.

        Returns:
            A dict of the value of each parameter, by name.
        """
        return {name: getattr(self, name) for name in declarations(type(self))}

    def replace(self, **changes: Any) -> Self:
        """Make a copy with some parameters changed, and check it.

        Args:
            **changes: new values by name. A dotted name reaches inside a force or a vector, as in
                `**{"front_force.strength": 2}`.

        Returns:
            The copy. Weights on a simplex that are left out are rescaled, so that the sum stays 1.
        """
        values, names = self.parameters(), set(changes)
        # Shorter paths first, so that a new force is in place before one of its numbers is set.
        for path, value in sorted(changes.items(), key=lambda item: item[0].count(".")):
            name, _, rest = path.partition(".")
            inner = values.get(name)
            if rest and isinstance(inner, Parameters):
                value = inner.replace(**{rest: value})
            elif rest and isinstance(inner, tuple) and path in flattened(self):
                value = tuple(value if str(k) == rest else old for k, old in enumerate(inner))
            else:
                check_name(self, path)
            values[name] = value
        values = _rebalanced(declarations(type(self)), values, names)
        given = [field.name for field in dataclasses.fields(self) if field.init]
        if derived := sorted(names & values.keys() - set(given)):
            raise ValueError(f"{derived[0]} is derived from the other parameters: change those")
        return type(self)(**{name: values[name] for name in given})

    def __repr__(self) -> str:
        shown = [
            f"{name}={describe(value)}"
            for name, value in self.parameters().items()
            if value is not None or declarations(type(self))[name].default is not None
        ]
        return f"{type(self).__name__}({', '.join(shown)})"


def _adopt_plain_defaults(cls: type) -> None:
    """Make `noise = 10` in a subclass the parameter's new default, which a dataclass would ignore.

    The parameter keeps the range, the slider and the labels that it inherits.
    """
    bases = [base for base in reversed(cls.__mro__[1:]) if dataclasses.is_dataclass(base)]
    inherited = {field.name: field for base in bases for field in dataclasses.fields(base)}
    for name, field in inherited.items():
        owner = next(c for c in cls.__mro__ if name in vars(c) | inspect.get_annotations(c))
        if name in inspect.get_annotations(owner):
            continue
        value = vars(owner)[name]
        if isinstance(value, property):
            raise TypeError(f"{name} is a parameter of {cls.__name__}, so it cannot be a property")
        if not isinstance(value, dataclasses.Field):
            declared = field.metadata.get("declaration", Declaration(None))
            value = declared_field(
                dataclasses.replace(declared, default=value), field.kw_only is True
            )
        cls.__annotations__ = inspect.get_annotations(cls) | {name: field.type}
        setattr(cls, name, value)


@functools.cache
def _keywords(cls: type) -> list[str] | None:
    """The keywords that a class's constructor takes, or None if it takes any."""
    _, *parameters = inspect.signature(cls.__init__).parameters.values()  # type: ignore[misc]
    takes_any = any(one.kind is one.VAR_KEYWORD for one in parameters)
    return None if takes_any else [one.name for one in parameters]


def symbols(cls: type) -> dict[str, str]:
    """Each parameter's name by its symbol as it is typed: "v₀" as "v0", and "η" also as "eta"."""
    names = {}
    for name, declared in declarations(cls).items():
        symbol = unicodedata.normalize("NFKC", declared.symbol)
        names[symbol] = name
        if len(symbol) == 1:
            letter = unicodedata.name(symbol, "?").split()[-1].lower()  # GREEK SMALL LETTER ETA
            names[letter.replace("lamda", "lambda")] = name
    return names


def check_name(owner: Parameters, path: str, *others: str) -> None:
    """Refuse a name that is neither a parameter, plain or dotted, nor one of `others`."""
    names = dict.fromkeys([*owner.parameters(), *flattened(owner), *others])
    checks.choice("parameter", path, names, {} if path in names else symbols(type(owner)))


def flattened(owner: Parameters) -> dict[str, tuple[Declaration, Any]]:
    """Each parameter's declaration and value by dotted name, with forces and vectors opened."""
    result: dict[str, tuple[Declaration, Any]] = {}
    for name, declared in declarations(type(owner)).items():
        value = getattr(owner, name)
        if isinstance(value, Parameters):
            result |= {f"{name}.{inner}": entry for inner, entry in flattened(value).items()}
        elif isinstance(value, tuple):
            result |= {f"{name}.{k}": (declared, part) for k, part in enumerate(value)}
        else:
            result[name] = declared, value
    return result


def describe(value: object) -> str:
    """A value as code, the same in every process. A plain function is shown by its name."""
    if callable(value) and not isinstance(value, Parameters):
        return getattr(value, "__name__", type(value).__name__)
    if isinstance(value, set | frozenset) and any(isinstance(item, str) for item in value):
        return "{" + ", ".join(sorted(map(describe, value))) + "}"  # text hashes differ by process
    text = repr(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)
    return re.sub(r" at 0x[0-9a-fA-F]+", "", text)  # as do addresses


def check_simplex(owner: Parameters, time: float | None = None) -> None:
    """Check that the weights sum to 1. Functions of time are checked only at a given `time`."""
    declared = declarations(type(owner))
    weights = {name: getattr(owner, name) for name in declared if declared[name].simplex}
    if not weights or (time is None and any(map(callable, weights.values()))):
        return
    when = "" if time is None else f" at time {time:g}"
    now = {name: np.asarray(w(time)) if callable(w) else w for name, w in weights.items()}
    values = [declared[name].checked(name + when, weight) for name, weight in now.items()]
    lengths = {name: len(v) for name, v in zip(weights, values, strict=True) if np.ndim(v)}
    if len(set(lengths.values())) > 1:
        raise ValueError(f"Per-animal weights must have one length, but have {lengths}")
    total = np.atleast_1d(sum(values))
    worst = total[np.abs(total - 1).argmax()]
    if abs(worst - 1) > 1e-9:
        raise ValueError(f"{' + '.join(weights)} must sum to 1, but the sum{when} is {worst:.10g}")


def _rebalanced(
    declared: dict[str, Declaration], values: dict[str, Any], changed: set[str]
) -> dict[str, Any]:
    """`values`, with the weights that were not changed rescaled so that all sum to 1."""
    weights = [name for name in declared if declared[name].simplex]
    others = [name for name in weights if name not in changed]
    if not others or others == weights or any(callable(values[name]) for name in weights):
        return values
    left = 1 - sum(declared[n].checked(n, values[n]) for n in weights if n in changed)
    shares = {name: values[name] for name in others}
    if not checks.traced(shares) and not np.all(sum(shares.values())):
        # There are no proportions to keep, so take the usual ones.
        shares = {name: declared[name].default for name in others}
        shares = shares if any(shares.values()) else dict.fromkeys(others, 1.0)
    scale = left * (left > 0) / sum(shares.values())  # a product, since `left` may be traced
    return values | {name: abs(share * scale) for name, share in shares.items()}
