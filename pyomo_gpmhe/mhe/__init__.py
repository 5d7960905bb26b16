"""The paper's moving horizon estimation problem, as a Pyomo block.

`formulation` states it. `forms/` writes the model's f and h into it, and `varying` the weights that
depend on the states. `block` is what users build, and `transfer` fills it with a window's numbers.

A component whose name starts with an underscore is shared by the files of this folder, and is no
part of what users may rely on.
"""
