"""Running a model. On its way to the equation, a run passes through these files in order.

`simulate` has `setup` make a `Simulation`, and `output` turns its `frames` into a dataset. They
come from `loop`, which repeats the `step`, in smaller pieces where `subdivision` asks for that. A
step gets the mates from `rules`, and has one of the `integrators` solve the model's `equation`.
"""
