"""Relaxations in which some parties have a given dimension, by sampling."""
