"""What all predictors share: targets, transforms, predictive distributions and validation."""
