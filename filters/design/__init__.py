"""From what a filter must do to its taps, or its zeros and poles."""
