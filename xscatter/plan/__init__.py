"""Forecasts and Monte Carlo trials."""
