"""Loop code that carries continuous time from one instant to the next."""
