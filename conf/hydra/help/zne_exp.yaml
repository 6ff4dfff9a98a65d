app_name: zne_exp
header: ""
footer: ""
template: |
  zne_exp: zero-noise extrapolation with physically bounded models.

  usage: python -m zne_exp [-m] [group=option ...] [key=value ...]

  A run takes one option from each group:
    backend        where circuits run: a simulator, your own noise, IBM or another vendor
    circuit        which circuits: random, GHZ, W, spin models, QAOA, MQT Bench, or your OpenQASM and QPY files
    strategy       plain is the paper's procedure; robust is the most accurate that we know
    scale_factors  how far the noise is amplified; scale_factors=[1,1.5,2] takes any list
    model          the curve that is fitted; _fixed pins its asymptote
  and may add a preset with +experiment=NAME or +cluster=NAME.

  $APP_CONFIG_GROUPS
  Examples:
    python -m zne_exp
    python -m zne_exp backend=fake_fez circuit=ghz circuit.qubits=[6] observable=X model=exp bounded=false
    python -m zne_exp circuit=qasm circuit.path=my_circuits/ strategy=robust observable='0.5*ZZ - 0.3*XI'
    python -m zne_exp circuit=trotter circuit.steps=1:12 observables=Z_i strategy=robust
    python -m zne_exp measurements=lab.csv model=auto
    python -m zne_exp -m model=poly1,exp_fixed bounded=true,false    # a sweep, compared at the end
    python -m zne_exp -m +experiment=paper_small
    python -m zne_exp dry_run=true circuit.qubits=[8,10]             # what it would cost
    python -m zne_exp.compare                                        # compare tracked runs
    python -m zne_exp.ui                                             # open the MLflow UI
    python -m zne_exp.track FOLDER                                   # log a run to MLflow afterwards

  Every key below can be set as key=value. folding is random, two_qubit, global, paper or layers; solver is
  fast or paper. docs/reference/configuration.md explains the rest, and --hydra-help lists Hydra's own flags.

  $CONFIG
