"""The scale of each variable: first guessed, then measured where the guess is in doubt."""
