"""The robust Bayesian predictive process."""
