"""Locks, pulse trains, series, curves and tables, each as filters and values for the fit."""
