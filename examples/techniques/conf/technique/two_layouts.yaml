_target_: examples.techniques.two_layouts.TwoLayouts
