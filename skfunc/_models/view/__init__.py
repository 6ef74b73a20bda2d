"""What questions, engines and plots see of a fitted estimator."""
