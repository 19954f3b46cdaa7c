"""What stores and model files share."""
