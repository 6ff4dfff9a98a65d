# @package _global_
# The default. It has a name so that a sweep can compare your own amplifier with it.
amplifier: null
