"""Running a model. On its way to the equation, a run passes through these files in order.

`simulate`, `options` and `setup` say what to run. `output` asks for frames, which `stepping` gets
from the compiled `loop`. That repeats the `step`, which calls the model's `equation`.
"""
