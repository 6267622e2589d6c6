"""How a value y depends on its latent value z = f(t) + ε. Importing a family's file makes its name known."""

from trek.estimators.families import binomial as binomial
from trek.estimators.families import gaussian as gaussian
from trek.estimators.families import lognormal as lognormal
from trek.estimators.families import poisson as poisson
