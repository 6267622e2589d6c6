"""The default estimator: y_i ~ N(Φ_i a, Φ_i W Wᵀ Φ_iᵀ + σ²I), by penalized likelihood. See docs/method.md."""
