"""Sending a model that was written in a notebook cell to another process."""

import dataclasses
import inspect
import io
import re
import sys
import types
import uuid
import weakref
from typing import Any

import cloudpickle
import equinox as eqx

_names: weakref.WeakKeyDictionary[type, str] = weakref.WeakKeyDictionary()
_received: dict[str, type] = {}


def dumps(value: object) -> bytes:
    """Like `cloudpickle.dumps`."""
    file = io.BytesIO()
    _Pickler(file).dump(value)
    return file.getvalue()


class _Pickler(cloudpickle.Pickler):
    # cloudpickle makes a class empty and then fills it in, but equinox reads a class's fields as
    # it is made. So the fields go first, and the methods, which may name the class, follow.
    def reducer_override(self, obj: Any) -> Any:
        if not (isinstance(obj, type) and issubclass(obj, eqx.Module)) or _importable(obj):
            return super().reducer_override(obj)
        own = inspect.get_annotations(obj)
        fields = {
            field.name: (
                field.type,
                {key: getattr(field, key) for key in ("init", "kw_only")} | _default(field),
                dict(field.metadata),
            )
            for field in dataclasses.fields(obj)
            if field.name in own
        }
        members = {
            name: member
            for name, member in vars(obj).items()
            if name not in fields and _written_by_user(name, member)
        }
        name = _names.setdefault(obj, uuid.uuid4().hex)
        outline = name, obj.__name__, obj.__bases__, fields, list(members)
        return _make, outline, members, None, None, _finish


def _written_by_user(name: str, member: Any) -> bool:
    """Whether a class's member is not one of those that Python, dataclasses and equinox add."""
    if not name.startswith(("__", "_abc")):
        return True
    code = getattr(inspect.unwrap(member), "__code__", None)
    return code is not None and not re.search("__create_fn__|__annotate__", code.co_qualname)


def _importable(cls: type) -> bool:
    return (
        cls.__module__ != "__main__"
        and getattr(sys.modules.get(cls.__module__), cls.__qualname__, None) is cls
    )


def _default(field: dataclasses.Field) -> dict[str, Any]:
    given = {"default": field.default, "default_factory": field.default_factory}
    return {key: value for key, value in given.items() if value is not dataclasses.MISSING}


def _make(
    key: str, name: str, bases: tuple[type, ...], fields: dict[str, Any], members: list[str]
) -> type:
    if key not in _received:  # one class for all of a sweep's runs, so that it compiles once
        body: dict[str, Any] = dict.fromkeys(members, lambda self: None)  # until _finish
        body |= {
            k: dataclasses.field(**options, metadata=metadata)
            for k, (_, options, metadata) in fields.items()
        }
        body |= {
            "__annotations__": {k: kind for k, (kind, *_) in fields.items()},
            "__module__": __name__,  # so that the stand-ins are not checked as a user's hooks
        }
        _received[key] = types.new_class(name, bases, exec_body=lambda space: space.update(body))
        _received[key].__module__ = "__main__"
    return _received[key]


def _finish(cls: type, members: dict[str, Any]) -> None:
    for name, member in members.items():
        setattr(cls, name, member)
