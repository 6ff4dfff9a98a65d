_target_: zne_exp.backends.FakeDevice
name: ???
simulator: auto
optimization_level: 1
