"""What is known of estimators: their families, their default spaces, and how they nest."""
