"""Two ways to hand many arrays to a compiled function in one pointer.

numba copies a tuple of arrays word by word at each call, which can cost more than the call's work.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, models, register_model

from ._lanes import aligned

_LINE = 64  # bytes

#: The result of `record`, whose fields are attributes.
type Record = Any


def record(**fields: tuple[type, tuple[int, ...]]) -> Record:
    """Arrays of zeros with these types and shapes. The shapes are constants in compiled code."""
    formats = [np.dtype(field) for field in fields.values()]
    ends = np.cumsum([0] + [-(-kind.itemsize // _LINE) * _LINE for kind in formats]).tolist()
    layout: Any = {
        "names": [*fields],
        "formats": formats,
        "offsets": ends[:-1],
        "itemsize": ends[-1],
    }
    return aligned(1, ends[-1] // 8)[0].view((np.record, np.dtype(layout, align=True)))[0]


class _ReferenceType(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(name=f"Reference({target})")


@register_model(_ReferenceType)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = _ReferenceType

    def generic_resolve(self, kind: Any, name: str) -> Any:
        field = kind.target[kind.target.fields.index(name)]
        return _ReferenceType(field) if isinstance(field, types.BaseNamedTuple) else field


@lower_getattr_generic(_ReferenceType)
def _field(context: Any, builder: Any, kind: Any, value: Any, name: str) -> Any:
    index = kind.target.fields.index(name)
    pointer = cgutils.gep_inbounds(builder, value, 0, index)
    return (
        pointer if isinstance(kind.target[index], types.BaseNamedTuple) else builder.load(pointer)
    )


@intrinsic
def by_reference(typing: Any, value: Any) -> Any:
    """A pointer to a named tuple, with the same attributes. It lasts until the caller returns."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return cgutils.alloca_once_value(builder, args[0])

    return _ReferenceType(value)(value), emit
