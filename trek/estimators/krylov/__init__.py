"""The paper's least-squares estimator: its linear systems, their Krylov solvers and the rules that stop them."""
