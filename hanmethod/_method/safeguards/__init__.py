"""The ten safeguards, a module each. `schedule` says when each is asked.

A safeguard has one trigger and one remedy. It returns None if its trigger has not fired, and has
then changed nothing that steers the run. A new failure changes one of the ten, and adds no other.
"""
