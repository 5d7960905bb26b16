"""Teaches Numba to read a struct's fields and to call its methods, by its extension API."""

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    box,
    infer_getattr,
    lower_builtin,
    lower_cast,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)
from numba.np.arrayobj import populate_array

from .._types import NumbaObject
from .layout import OBJECT_WORD, TABLE_WORD, Field, StructType

_WORD = ir.IntType(64)
_CALL = "struct method"  # The key under which `_call` is registered.


class MethodType(types.Callable):
    """A method that is bound to a struct. Its value is the struct."""

    def __init__(self, owner: StructType, method: str) -> None:
        self.owner, self.method = owner, method
        super().__init__(f"{owner}.{method}")

    def get_call_type(
        self, context: NumbaObject, arguments: NumbaObject, keywords: NumbaObject
    ) -> NumbaObject:
        signature = self.owner.layout.signature(self.method)
        given = signature.pysig.bind(*arguments, **dict(keywords)).args
        fits = len(given) == len(signature.args) and all(
            context.can_convert(*pair) is not None for pair in zip(given, signature.args)
        )
        return signature.replace(recvr=self) if fits else None

    def get_call_signatures(self) -> NumbaObject:
        return [self.owner.layout.signature(self.method)], False

    def get_impl_key(self, signature: NumbaObject) -> str:
        return _CALL


register_model(StructType)(models.OpaqueModel)
register_model(MethodType)(models.OpaqueModel)


@infer_getattr
class _Attributes(AttributeTemplate):
    key = StructType

    def generic_resolve(self, struct: StructType, name: str) -> NumbaObject:  # type: ignore[override]
        if name in struct.layout.fields:
            return struct.layout.fields[name].type
        return MethodType(struct, name) if callable(getattr(struct.layout.cls, name, 0)) else None


def _place(builder: NumbaObject, struct: NumbaObject, word: int, kind: NumbaObject) -> NumbaObject:
    words = builder.bitcast(struct, _WORD.as_pointer())
    return builder.bitcast(builder.gep(words, [_WORD(word)]), kind.as_pointer())


def _constant(
    builder: NumbaObject, struct: NumbaObject, word: int, kind: NumbaObject
) -> NumbaObject:
    """A word that stays as it is while compiled code runs, so that loops need not read it again."""
    value = builder.load(_place(builder, struct, word, kind))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def _array(
    context: NumbaObject, builder: NumbaObject, struct: NumbaObject, field: Field
) -> NumbaObject:
    array = context.make_array(field.type)(context, builder)
    shape = [_constant(builder, struct, field.word + 1 + i, _WORD) for i in range(field.type.ndim)]
    itemsize = _WORD(context.get_abi_sizeof(array.data.type.pointee))
    strides = [itemsize]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    data = _constant(builder, struct, field.word, array.data.type)
    populate_array(array, data, shape, strides, itemsize, meminfo=None)
    return array._getvalue()


@lower_getattr_generic(StructType)
def _get(
    context: NumbaObject, builder: NumbaObject, owner: StructType, struct: NumbaObject, name: str
) -> NumbaObject:
    if name not in owner.layout.fields:
        return struct
    field = owner.layout.fields[name]
    if isinstance(field.type, types.Array):
        return _array(context, builder, struct, field)
    if isinstance(field.type, StructType):
        return _constant(builder, struct, field.word, cgutils.voidptr_t)
    if isinstance(field.type, types.Optional):
        other = _constant(builder, struct, field.word, cgutils.voidptr_t)
        present = context.make_optional_value(builder, field.type.type, other)
        absent = context.make_optional_none(builder, field.type.type)
        return builder.select(cgutils.is_null(builder, other), absent, present)
    place = _place(builder, struct, field.word, context.get_data_type(field.type))
    return context.unpack_value(builder, field.type, place)


@lower_setattr_generic(StructType)
def _set(
    context: NumbaObject,
    builder: NumbaObject,
    signature: NumbaObject,
    arguments: NumbaObject,
    name: str,
) -> None:
    (owner, given), (struct, value) = signature.args, arguments
    field = owner.layout.fields[name]
    if not isinstance(field.type, (types.Number, types.Boolean)):
        raise TypeError(f"Compiled code cannot bind {name} anew; write into it.")
    place = _place(builder, struct, field.word, context.get_data_type(field.type))
    context.pack_value(builder, field.type, context.cast(builder, value, given, field.type), place)


@lower_builtin(_CALL, MethodType, types.VarArg(types.Any))
def _call(
    context: NumbaObject, builder: NumbaObject, signature: NumbaObject, arguments: NumbaObject
) -> NumbaObject:
    method = signature.args[0]
    is_compiled = method.method in method.owner.layout.methods
    call = _call_compiled if is_compiled else _call_python
    return call(context, builder, signature, arguments)


def _call_compiled(
    context: NumbaObject, builder: NumbaObject, signature: NumbaObject, arguments: NumbaObject
) -> NumbaObject:
    method, convention = signature.args[0], context.call_conv
    kind = convention.get_function_type(signature.return_type, signature.args).as_pointer()
    table = _constant(builder, arguments[0], TABLE_WORD, cgutils.voidptr_t)
    address = _constant(builder, table, method.owner.layout.methods.index(method.method), kind)
    status, result = convention.call_function(
        builder, address, signature.return_type, signature.args, arguments
    )
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return result


def _call_python(
    context: NumbaObject, builder: NumbaObject, signature: NumbaObject, arguments: NumbaObject
) -> NumbaObject:
    """Compiled code never lets go of the interpreter's lock, so it can call straight back."""
    python, method = context.get_python_api(builder), signature.args[0]
    kinds = method.owner, *signature.args[1:]
    objects = [python.from_native_value(*pair) for pair in zip(kinds, arguments)]
    found = python.call_method(objects[0], method.method, objects[1:])
    for each in objects:
        python.decref(each)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, found)):
        context.call_conv.return_exc(builder)
    result = python.to_native_value(signature.return_type, found)
    python.decref(found)
    with cgutils.if_unlikely(builder, result.is_error):
        context.call_conv.return_exc(builder)
    return result.value


@lower_cast(StructType, StructType)
def _as_base(
    context: NumbaObject,
    builder: NumbaObject,
    subclass: NumbaObject,
    base: NumbaObject,
    struct: NumbaObject,
) -> NumbaObject:
    return struct


@unbox(StructType)
def _from_python(kind: StructType, instance: NumbaObject, c: NumbaObject) -> NativeValue:
    number = c.pyapi.object_getattr_string(instance, "_address")
    address = c.pyapi.long_as_voidptr(number)
    c.pyapi.decref(number)
    return NativeValue(address)


@box(StructType)
def _to_python(kind: StructType, struct: NumbaObject, c: NumbaObject) -> NumbaObject:
    instance = _constant(c.builder, struct, OBJECT_WORD, c.pyapi.pyobj)
    c.pyapi.incref(instance)
    return instance
