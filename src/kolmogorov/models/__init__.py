"""What a process is: its variables, its rules and its start. Nothing here solves a model.

Model                        base.py          names, parameters and the start
├─ CountModel                counts.py        a `JumpProcess` (jump_process.py)
│  ├─ EventTable             event_table.py   propensities and their checks
│  │  └─ Chain               chain.py         public; `MatrixChain` is one without events
│  └─ DiscreteChain          discrete.py      public; `SteppedChain`, `MatrixDiscreteChain`, `WrightFisher`
├─ StochasticEquation        equation.py      drift and covariance
│  └─ Diffusion              diffusion.py     public, with its domain; `ChainDiffusion`
└─ DescribedModel            described.py     what a file keeps of a model that held Python code
"""
