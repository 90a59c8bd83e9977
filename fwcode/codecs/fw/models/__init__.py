"""What each model looks at, and its fitted weights."""
