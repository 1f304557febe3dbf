"""Mapping a closed surface onto the sphere, and inflating it."""
