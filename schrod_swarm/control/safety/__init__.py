"""Keeps robots from touching anything, whatever they are asked to do."""
