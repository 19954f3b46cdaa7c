"""What a model expects after a history."""
