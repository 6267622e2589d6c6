"""The spaces in which the mean and the covariance are sought: dictionaries of functions, and kernels."""

from trek.spaces.basis import DictionarySpace
from trek.spaces.kernels import KernelSpace

Space = DictionarySpace | KernelSpace
