"""The paper's moving horizon estimation problem, as a Pyomo block.

`formulation` states it. `forms` writes the model's f and h into it, and `varying` the weights that
depend on the states. `block` is what users build, and `transfer` fills it with a window's numbers.
"""
