"""Scenarios, and the photons that they give."""
