"""Result folders: writing a series into one, resuming it, and loading it back."""
