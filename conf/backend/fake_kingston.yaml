defaults:
  - fake
  - _self_

name: fake_kingston
