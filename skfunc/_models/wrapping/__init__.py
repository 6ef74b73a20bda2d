"""Looking inside a user's estimator, seeding it and fitting it."""
