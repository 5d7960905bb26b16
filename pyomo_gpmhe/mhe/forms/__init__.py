"""The two forms in which the model's f and h enter a block."""

from .algebraic import Algebraic
from .form import Form
from .vectorized import Vectorized

FORMS: dict[str, type[Form]] = {"algebraic": Algebraic, "vectorized": Vectorized}
