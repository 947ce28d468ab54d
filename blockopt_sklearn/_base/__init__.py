"""What the estimators share: parameters, validation, fitting, reporting, saving."""
