# @package _global_
# The default. It has a name so that a sweep can compare your own technique with it.
technique: null
